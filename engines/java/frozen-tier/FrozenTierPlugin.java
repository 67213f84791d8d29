package bucketguard;

import java.util.List;
import java.util.Map;
import org.apache.lucene.store.FSDirectory;
import org.elasticsearch.common.settings.Setting;
import org.elasticsearch.index.mapper.MetadataFieldMapper;
import org.elasticsearch.plugins.IndexStorePlugin;
import org.elasticsearch.plugins.MapperPlugin;
import org.elasticsearch.plugins.Plugin;
import org.elasticsearch.snapshots.SearchableSnapshotsSettings;
import org.elasticsearch.xpack.cluster.routing.allocation.mapper.DataTierFieldMapper;

/**
 * Registers the real _tier field. Only a partially mounted snapshot may be in the frozen tier, so this also lets an
 * index on local disk declare itself one.
 */
public final class FrozenTierPlugin extends Plugin implements MapperPlugin, IndexStorePlugin {
    @Override
    public Map<String, MetadataFieldMapper.TypeParser> getMetadataMappers() {
        return Map.of(DataTierFieldMapper.NAME, DataTierFieldMapper.PARSER);
    }

    @Override
    public List<Setting<?>> getSettings() {
        return List.of(SearchableSnapshotsSettings.SNAPSHOT_PARTIAL_SETTING);
    }

    @Override
    public Map<String, DirectoryFactory> getDirectoryFactories() {
        return Map.of("snapshot", (settings, shardPath) -> FSDirectory.open(shardPath.resolveIndex()));
    }
}
