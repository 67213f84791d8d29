package bucketguard;

import java.util.List;
import java.util.Map;
import org.opensearch.Version;
import org.opensearch.common.settings.Settings;
import org.opensearch.env.Environment;
import org.opensearch.node.InternalSettingsPreparer;
import org.opensearch.node.Node;
import org.opensearch.plugins.PluginInfo;

public final class Launcher extends Node {
    private static final boolean FORBID_PRIVATE_INDEX_SETTINGS = false;

    private Launcher(Arguments arguments) {
        super(environment(arguments.home()), plugins(arguments), FORBID_PRIVATE_INDEX_SETTINGS);
    }

    private static Environment environment(String home) {
        Settings settings = Settings.builder().put("path.home", home).build();
        return InternalSettingsPreparer.prepareEnvironment(settings, Map.of(), null, () -> "node-0");
    }

    private static List<PluginInfo> plugins(Arguments arguments) {
        return arguments.pluginNames().stream()
            .map(name -> new PluginInfo(name, name, "1", Version.CURRENT, "21", name, List.of(), false))
            .toList();
    }

    public static void main(String[] args) {
        Lifecycle.runUntilStdinCloses(() -> new Launcher(Arguments.parse(args)).start());
    }
}
