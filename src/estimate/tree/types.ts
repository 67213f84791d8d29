import { geohashGrid, geohexGrid, geotileGrid } from "./families/grids.ts";
import { autoDateHistogram, dateHistogram, histogram, variableWidthHistogram } from "./families/histograms.ts";
import { adjacencyMatrix, filters, ranges, valueRanges } from "./families/lists.ts";
import { cardinality, digestOf, metric, percentiles } from "./families/metrics.ts";
import { cumulative, movingAverage, perBucket, perUnit, selecting } from "./families/pipelines.ts";
import { filter, otherDocuments, sampler, subset } from "./families/single.ts";
import {
  categorizeText,
  composite,
  ipPrefix,
  multiTerms,
  rareTerms,
  significantTerms,
  significantText,
  terms,
  topOf,
} from "./families/terms.ts";
import type { Reader } from "./reader.ts";

const LIST: [names: string, reader: Reader][] = [
  ["terms", terms],
  ["multi_terms", multiTerms],
  ["significant_terms", significantTerms],
  ["significant_text", significantText],
  ["rare_terms", rareTerms],
  ["categorize_text", categorizeText],
  ["frequent_item_sets frequent_items", topOf(10)],
  ["time_series", topOf(65_536)],
  ["composite", composite],
  ["ip_prefix", ipPrefix],

  ["geohash_grid", geohashGrid],
  ["geotile_grid", geotileGrid],
  ["geohex_grid", geohexGrid],

  ["date_histogram", dateHistogram],
  ["histogram", histogram],
  ["auto_date_histogram", autoDateHistogram],
  ["variable_width_histogram", variableWidthHistogram],

  ["filters", filters],
  ["adjacency_matrix", adjacencyMatrix],
  ["range date_range", valueRanges],
  ["ip_range geo_distance", ranges],

  ["filter", filter],
  ["missing", subset],
  ["sampler diversified_sampler random_sampler", sampler],
  ["global nested children", otherDocuments("other")],
  ["reverse_nested parent", otherDocuments("outer")],

  ["cardinality", cardinality],
  ["percentiles percentile_ranks", percentiles],
  ["boxplot", digestOf(100)],
  ["median_absolute_deviation", digestOf(1000)],
  ["avg sum min max value_count stats extended_stats weighted_avg matrix_stats string_stats t_test", metric],
  ["top_hits top_metrics scripted_metric", metric],
  ["geo_bounds geo_centroid geo_line cartesian_bounds cartesian_centroid line", metric],

  ["bucket_sort bucket_selector", selecting],
  ["avg_bucket sum_bucket min_bucket max_bucket stats_bucket extended_stats_bucket percentiles_bucket", perBucket],
  ["bucket_correlation bucket_count_ks_test change_point", perBucket],
  ["bucket_script moving_fn moving_percentiles serial_diff normalize inference", perBucket],
  ["cumulative_sum cumulative_cardinality", cumulative],
  ["derivative rate", perUnit],
  ["moving_avg", movingAverage],
];

export const TYPES: ReadonlyMap<string, Reader> = new Map(
  LIST.flatMap(([names, reader]) => names.split(" ").map((name) => [name, reader])),
);

/** A plugin's type: taken as one bucket for each parent, so that its children still count. */
export const UNKNOWN_TYPE: Reader = { read: () => ({ kind: "fixed", count: 1, showsEmpty: false }) };
