package org.elasticsearch.plugins;

import java.util.List;
import org.elasticsearch.Build;
import org.elasticsearch.env.Environment;

/** Sits in this package because LoadedPlugin is package-private. */
public final class ClasspathPluginsService extends PluginsService {
    private final List<LoadedPlugin> loaded;

    public ClasspathPluginsService(Environment environment, PluginsLoader loader, List<Class<? extends Plugin>> types) {
        super(environment.settings(), environment.configDir(), loader);
        loaded = types.stream().map(type -> load(type, environment)).toList();
    }

    private static LoadedPlugin load(Class<? extends Plugin> type, Environment environment) {
        String name = type.getName();
        PluginDescriptor descriptor = new PluginDescriptor(
            name, name, "1", Build.current().version(), "17", name, null, List.of(), false, false, false, false);
        Plugin plugin = loadPlugin(type, environment.settings(), environment.configDir());
        return new LoadedPlugin(descriptor, plugin, type.getClassLoader());
    }

    @Override
    protected List<LoadedPlugin> plugins() {
        // The base constructor calls this before the field is set.
        return loaded == null ? List.of() : loaded;
    }
}
