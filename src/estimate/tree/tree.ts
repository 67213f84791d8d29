import { GuardError } from "../../search/errors.ts";
import { asObject, isObject, type JsonObject, type JsonPath } from "../../search/json.ts";
import { LIMITS } from "../../search/limits.ts";
import { aggregationsKey, type Search } from "../../search/search.ts";
import { formatCount } from "../../search/units.ts";
import { labelOf } from "./labels.ts";
import { type Scope, scopeOfSearch } from "./scope.ts";
import { hasBuckets, type Shape } from "./shapes.ts";
import { TYPES, UNKNOWN_TYPE } from "./types.ts";

export interface Aggregation {
  readonly name: string;
  readonly type: string;
  /** How its parent spells the key that holds it. */
  readonly key: "aggs" | "aggregations";
  readonly params: JsonObject;
  readonly parent: Aggregation | undefined;
  readonly children: readonly Aggregation[];
  /** As the request has it. */
  readonly shape: Shape;
  /** Set where messages are for a viewer. */
  label?: string | undefined;
}

export interface Tree {
  readonly search: Search;
  readonly roots: readonly Aggregation[];
  /** Parents come before their children. */
  readonly all: readonly Aggregation[];
  readonly unknownTypes: ReadonlySet<string>;
}

/** The shapes that rewriters have given in place of those of the request. */
export type Shapes = ReadonlyMap<Aggregation, Shape>;

export const AS_ASKED: Shapes = new Map();

export const shapeOf = (node: Aggregation, shapes: Shapes): Shape => shapes.get(node) ?? node.shape;

export function reshaped(shapes: Shapes, changes: readonly (readonly [Aggregation, Shape])[]): Shapes {
  if (changes.length === 0) return shapes;
  const changed = new Map(shapes);
  for (const [node, shape] of changes) changed.set(node, shape);
  return changed;
}

export function readTree(search: Search, now: number, most: number = LIMITS.aggregations): Tree {
  const all: Aggregation[] = [];
  const unknownTypes = new Set<string>();
  let isRelative: boolean | undefined;
  const mentionsNow = (): boolean => (isRelative ??= search.text.includes('"now'));

  function readChildren(holder: JsonObject, scope: Scope, children: Aggregation[], parent?: Aggregation): void {
    const key = aggregationsKey(holder);
    const definitions = holder[key];
    if (!isObject(definitions)) return;
    for (const name of Object.keys(definitions)) {
      const definition = asObject(definitions[name]);
      const type = typeOf(definition);
      if (type === undefined) continue;
      const params = asObject(definition[type]);
      const reader = TYPES.get(type) ?? UNKNOWN_TYPE;
      if (reader === UNKNOWN_TYPE) unknownTypes.add(type);
      const shape = reader.read(params, { scope, now, mentionsNow });
      const node = { name, type, key, params, parent, children: [], shape };
      children.push(node);
      if (all.push(node) > most) {
        throw new GuardError(
          "too-many-aggregations",
          `A search may hold ${formatCount(LIMITS.aggregations)} aggregations.`,
        );
      }
      readChildren(definition, reader.narrow?.(params, scope, now) ?? scope, node.children, node);
    }
  }

  const roots: Aggregation[] = [];
  if (search.kind === "search") readChildren(search.body, scopeOfSearch(search, now), roots);
  return { search, roots, all, unknownTypes };
}

function typeOf(definition: JsonObject): string | undefined {
  for (const key in definition) if (key !== "aggs" && key !== "aggregations" && key !== "meta") return key;
  return undefined;
}

/** From a root down to the aggregation itself. */
export function lineage(node: Aggregation): Aggregation[] {
  const path: Aggregation[] = [];
  for (let above: Aggregation | undefined = node; above; above = above.parent) path.push(above);
  return path.reverse();
}

/** One estimate takes up to the square of each aggregation's depth. */
const MOST_INTRICACY = 1500;

/** A cap or a piece of advice takes hundreds of estimates, which for such a tree would hold up every other request. */
export const isIntricate = ({ all }: Tree): boolean =>
  all.reduce(
    (sum, node) => sum + (node.children.length > 0 || hasBuckets(node.shape) ? lineage(node).length ** 2 : 1),
    0,
  ) > MOST_INTRICACY;

/** From the body to the object that holds the aggregation's type. */
export function pathOf(node: Aggregation): JsonPath {
  const path: string[] = [];
  for (const { key, name } of lineage(node)) path.push(key, name);
  return path;
}

/** As the caller wrote it. */
export const definitionOf = (node: Aggregation, { search }: Tree): JsonObject =>
  pathOf(node).reduce<JsonObject>((holder, key) => asObject(holder[key]), search.body);

const LONGEST_NAME = 40;

/** From here on, messages call its aggregations by what they show. */
export function labelForViewer({ all }: Tree): void {
  for (const node of all) node.label = labelOf(node.type, node.params, node.shape);
}

/** As in `per_host > per_minute`, or for a viewer `the top 1,000 of host.name, by @timestamp every 10m`. */
export function describePath(path: readonly Pick<Aggregation, "name" | "label">[]): string {
  const labels = path.flatMap(({ label }) => label ?? []);
  if (labels.length > 0) return labels.slice(-4).join(", ");
  const names = path.map(({ name }) => (name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME)}...` : name));
  return (names.length > 6 ? [...names.slice(0, 2), "...", ...names.slice(-3)] : names).join(" > ");
}
