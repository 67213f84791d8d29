// A small aggregator over documents in memory: one shard, exact counts, and a limit on the buckets that it builds.

const valuesOf = (document, field) => [document[field] ?? []].flat();
const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);

function matches(document, query) {
  const [[type, clause]] = Object.entries(query);
  if (type === "match_all") return true;
  if (type === "bool") {
    const { must = [], filter = [], must_not = [] } = clause;
    return (
      [must, filter].flat().every((inner) => matches(document, inner)) &&
      !must_not.some((inner) => matches(document, inner))
    );
  }
  const [[field, wanted]] = Object.entries(clause);
  const { gte = -Infinity, lt = Infinity } = wanted;
  const isWanted =
    type === "terms" ? (value) => wanted.map(String).includes(String(value)) : (value) => value >= gte && value < lt;
  return valuesOf(document, field).some(isWanted);
}

const hashOf = (key) => [...String(key)].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) % 1_000_003, 7);

function groups(documents, field, keyOf = (value) => value) {
  const byKey = new Map();
  for (const document of documents)
    for (const key of new Set(valuesOf(document, field).map(keyOf)))
      byKey.set(key, [...(byKey.get(key) ?? []), document]);
  return byKey;
}

const valueAt = (bucket, path) =>
  path === "_key" ? bucket.key : path === "_count" ? bucket.doc_count : bucket[path].value;

const inOrder = (criteria) => (a, b) =>
  criteria
    .flatMap(Object.entries)
    .map(([path, direction]) => (direction === "desc" ? -1 : 1) * compare(valueAt(a, path), valueAt(b, path)))
    .find(Boolean) ?? 0;

const METRICS = {
  sum: (values) => values.reduce((sum, value) => sum + value, 0),
  min: (values) => (values.length > 0 ? Math.min(...values) : null),
  max: (values) => (values.length > 0 ? Math.max(...values) : null),
};

/** Each gives the keys of its buckets with their documents, and what else its result holds. */
const BUCKETS = {
  terms({ field, size = 10, order = { _count: "desc" }, include }, documents) {
    const isIncluded = (key) =>
      Array.isArray(include)
        ? include.includes(String(key))
        : !include || hashOf(key) % include.num_partitions === include.partition;
    const all = [...groups(documents, field)]
      .filter(([key]) => isIncluded(key))
      .map(([key, own]) => ({
        key,
        own,
        doc_count: own.length,
        total: { value: METRICS.sum(own.flatMap((each) => valuesOf(each, "bytes"))) },
      }))
      .sort(inOrder([order, { _key: "asc" }].flat()));
    const others = METRICS.sum(all.slice(size).map(({ doc_count }) => doc_count));
    return [
      all.slice(0, size).map(({ key, own }) => [{ key }, own]),
      { doc_count_error_upper_bound: 0, sum_other_doc_count: others },
    ];
  },
  histogram({ field, interval, min_doc_count = 0, extended_bounds = {} }, documents) {
    const round = (value) => Math.floor(value / interval) * interval + 0;
    const byKey = groups(documents, field, round);
    const ends = [...byKey.keys()];
    const [first, last] = [
      Math.min(...ends, round(extended_bounds.min ?? Infinity)),
      Math.max(...ends, round(extended_bounds.max ?? -Infinity)),
    ];
    const keys = Array.from({ length: Math.max(0, (last - first) / interval + 1) }, (_, at) => first + at * interval);
    return [keys.map((key) => [{ key }, byKey.get(key) ?? []]).filter(([, own]) => own.length >= min_doc_count), {}];
  },
  filters: ({ filters }, documents) => [
    filters.map((query) => [{}, documents.filter((document) => matches(document, query))]),
    {},
  ],
};

function piped(buckets, { bucket_selector: selector, bucket_sort: sort }) {
  if (selector) return buckets.filter((bucket) => bucket.doc_count > selector.script.params.least);
  return sort ? buckets.toSorted(inOrder(sort.sort)).slice(sort.from, sort.from + sort.size) : buckets;
}

function aggregate(aggs, documents, count) {
  const results = {};
  for (const [name, { aggs: below = {}, meta: _meta, aggregations: _other, ...own }] of Object.entries(aggs)) {
    const [[type, params]] = Object.entries(own);
    const bucketOf = (head, inside) => ({ ...head, doc_count: inside.length, ...aggregate(below, inside, count) });
    if (METRICS[type])
      results[name] = { value: METRICS[type](documents.flatMap((document) => valuesOf(document, params.field))) };
    if (type === "filter")
      results[name] = bucketOf(
        {},
        documents.filter((document) => matches(document, params)),
      );
    if (!BUCKETS[type]) continue;
    const [found, rest] = BUCKETS[type](params, documents);
    count(found.length);
    results[name] = {
      ...rest,
      buckets: Object.values(below).reduce(
        piped,
        found.map(([head, inside]) => bucketOf(head, inside)),
      ),
    };
  }
  return results;
}

/** The `aggregations` of a search. Undefined where it builds more than `limit` buckets. */
export function referenceAnswer(body, documents, limit = Infinity) {
  const { query = { match_all: {} }, aggs } = JSON.parse(JSON.stringify(body));
  let built = 0;
  const answer = aggregate(
    aggs,
    documents.filter((document) => matches(document, query)),
    (buckets) => {
      built += buckets;
    },
  );
  return built > limit ? undefined : answer;
}
