package bucketguard;

import java.io.IOException;
import java.io.OutputStream;
import java.util.concurrent.Callable;

/** Ties a node's life to its parent's: standard input closes however the parent ends, SIGKILL included. */
public final class Lifecycle {
    private Lifecycle() {}

    public static void runUntilStdinCloses(Callable<?> startNode) {
        new Thread(Lifecycle::haltWhenStdinCloses, "parent-watch").start();
        try {
            startNode.call();
        } catch (Throwable failure) {
            failure.printStackTrace();
            Runtime.getRuntime().halt(1);
        }
    }

    private static void haltWhenStdinCloses() {
        try {
            System.in.transferTo(OutputStream.nullOutputStream());
        } catch (IOException brokenPipe) {
            brokenPipe.printStackTrace();
        }
        Runtime.getRuntime().halt(0);
    }
}
