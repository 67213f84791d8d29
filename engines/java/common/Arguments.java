package bucketguard;

import java.util.ArrayList;
import java.util.List;

/** Every launcher's command line: the node's home folder, then the class name of each plugin. */
public record Arguments(String home, List<String> pluginNames) {
    public static Arguments parse(String[] args) {
        return new Arguments(args[0], List.of(args).subList(1, args.length));
    }

    public <P> List<Class<? extends P>> pluginClasses(Class<P> pluginType) throws ClassNotFoundException {
        List<Class<? extends P>> classes = new ArrayList<>();
        for (String name : pluginNames) {
            classes.add(Class.forName(name).asSubclass(pluginType));
        }
        return classes;
    }
}
