package bucketguard;

import java.util.Map;
import org.elasticsearch.common.settings.Settings;
import org.elasticsearch.env.Environment;
import org.elasticsearch.node.InternalSettingsPreparer;
import org.elasticsearch.node.Node;
import org.elasticsearch.plugins.Plugin;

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
