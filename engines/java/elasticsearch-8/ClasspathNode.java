package org.elasticsearch.node;

import java.util.List;
import java.util.Map;
import java.util.Set;
import org.elasticsearch.env.Environment;
import org.elasticsearch.plugins.ClasspathPluginsService;
import org.elasticsearch.plugins.Plugin;
import org.elasticsearch.plugins.PluginsLoader;
import org.elasticsearch.plugins.PluginsService;

/** Sits in this package because NodeConstruction and NodeServiceProvider are package-private. */
public final class ClasspathNode {
    private static final boolean FORBID_PRIVATE_INDEX_SETTINGS = false;

    private ClasspathNode() {}

    public static Node create(Environment environment, List<Class<? extends Plugin>> plugins) {
        NodeServiceProvider provider = new NodeServiceProvider() {
            @Override
            PluginsService newPluginService(Environment initialEnvironment, PluginsLoader loader) {
                return new ClasspathPluginsService(initialEnvironment, loader, plugins);
            }
        };
        PluginsLoader noPlugins = PluginsLoader.createPluginsLoader(Set.of(), Set.of(), Map.of(), false);
        return new Node(
            NodeConstruction.prepareConstruction(environment, noPlugins, provider, FORBID_PRIVATE_INDEX_SETTINGS));
    }
}
