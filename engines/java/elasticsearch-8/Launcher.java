package bucketguard;

import java.util.Map;
import org.elasticsearch.common.logging.LogConfigurator;
import org.elasticsearch.common.settings.Settings;
import org.elasticsearch.env.Environment;
import org.elasticsearch.node.ClasspathNode;
import org.elasticsearch.node.InternalSettingsPreparer;
import org.elasticsearch.plugins.Plugin;

public final class Launcher {
    private Launcher() {}

    private static Environment environment(String home) {
        Settings settings = Settings.builder().put("path.home", home).build();
        return InternalSettingsPreparer.prepareEnvironment(settings, Map.of(), null, () -> "node-0");
    }

    public static void main(String[] args) {
        Lifecycle.runUntilStdinCloses(() -> {
            LogConfigurator.configureESLogging();
            Arguments arguments = Arguments.parse(args);
            return ClasspathNode.create(environment(arguments.home()), arguments.pluginClasses(Plugin.class)).start();
        });
    }
}
