package bucketguard;

import java.util.Map;
import org.opensearch.common.settings.Settings;
import org.opensearch.env.Environment;
import org.opensearch.node.InternalSettingsPreparer;
import org.opensearch.node.Node;
import org.opensearch.plugins.Plugin;

public final class Launcher extends Node {
    private static final boolean FORBID_PRIVATE_INDEX_SETTINGS = false;

    private Launcher(Arguments arguments) throws ClassNotFoundException {
        super(environment(arguments.home()), arguments.pluginClasses(Plugin.class), FORBID_PRIVATE_INDEX_SETTINGS);
    }

    private static Environment environment(String home) {
        Settings settings = Settings.builder().put("path.home", home).build();
        return InternalSettingsPreparer.prepareEnvironment(settings, Map.of(), null, () -> "node-0");
    }

    public static void main(String[] args) {
        Lifecycle.runUntilStdinCloses(() -> new Launcher(Arguments.parse(args)).start());
    }
}
