const TWO_DOTS = /(?:\.|%2e){2}/i;

/** As in `/search`, or empty. */
export const prefixOf = (url: string): string => new URL(url).pathname.replace(/\/+$/, "");

/** Whether a gateway that resolves `..`, before or after decoding, could take this above the prefix that it is under. */
export function climbsOut(target: string): boolean {
  if (!TWO_DOTS.test(target)) return false;
  const [path = ""] = target.replace(/%2e/gi, ".").split("?", 1);
  return [/\//, /[/\\]/, /\/|%2f/i, /[/\\]|%2f|%5c/i].some((separator) => {
    let depth = 0;
    for (const segment of path.split(separator)) {
      const [name] = segment.split(/[;#]/, 1);
      if (name === "..") depth--;
      else if (name !== "" && name !== ".") depth++;
      if (depth < 0) return true;
    }
    return false;
  });
}
