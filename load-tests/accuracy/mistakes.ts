import type { Dice } from "./dice.ts";

/** Edits of a search's JSON. None widens a range or refines an interval, which could kill an OpenSearch node. */
const MISTAKES: [right: RegExp, wrong: string][] = [
  // In the query
  [/"bool":/, '"bol":'],
  [/"filter":\[/, '"filtre":['],
  [/"term":/, '"trem":'],
  [/"lte":/, '"ltee":'],
  // In dates
  [/"lte":[^,}]+/, '"lte":"yesterday"'],
  [/"lte":[^,}]+/, '"lte":"2026-02-31T00:00:00Z"'],
  [/"lte":[^,}]+/, '"lte":"now-1x"'],
  [/"min":[^,}]+/, '"min":"last week"'],
  [/"time_zone":"[^"]+"/, '"time_zone":"Europe/Berlim"'],
  // In aggregations
  [/"terms":\{/, '"termz":{'],
  [/"terms":\{"field"/, '"terms":{"feild"'],
  [/"terms":\{/, '"terms":{"shardsize":10,'],
  [/"size":[1-9]\d*/, '"size":"many"'],
  [/"order":\{"rank"/, '"order":{"rnak"'],
  [/"min_doc_count":\d+/, '"min_doc_count":-1'],
  [/"fixed_interval":"\w+"/, '"fixed_interval":"1M"'],
  [/"calendar_interval":"\w+"/, '"calendar_interval":"2d"'],
  [/"interval":\d+/, '"interval":0'],
  // On a text field
  [/"terms":\{"field":"\w+"/, '"terms":{"field":"message"'],
  [/histogram":\{"field":"[@\w]+"/, 'histogram":{"field":"message"'],
];

export function withMistake(dice: Dice, search: object): object {
  const text = JSON.stringify(search);
  const [right, wrong] = dice.pick(...MISTAKES.filter(([pattern]) => pattern.test(text)));
  const { index, 0: found } = dice.pick(...text.matchAll(new RegExp(right, "g")));
  return JSON.parse(text.slice(0, index) + wrong + text.slice(index + found.length));
}
