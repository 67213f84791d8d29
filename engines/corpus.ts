import { existsSync, readFileSync } from "node:fs";

const FILE = process.env.KIBANA_SEARCHES ?? "";

export const NO_RECORDED_SEARCHES = "No recorded Kibana searches: name a file in _msearch format in KIBANA_SEARCHES.";

/** The bodies of recorded Kibana searches, which are not part of the project. Empty where there is no such file. */
export const recordedSearches: string[] = existsSync(FILE)
  ? readFileSync(FILE, "utf8")
      .split("\n")
      .filter((_, line) => line % 2 === 1)
  : [];
