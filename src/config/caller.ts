/** By lower-case name, as Node gives them. */
export type Headers = Readonly<Record<string, string | string[] | undefined>>;

/** The Basic user name or the API key's id, as the caller claims it. Only the cluster checks the claim. */
export function userOf({ authorization }: Headers): string | undefined {
  const encoded = typeof authorization === "string" ? /^(?:basic|apikey)\s+(\S+)/i.exec(authorization)?.[1] : undefined;
  if (encoded === undefined) return undefined;
  const credentials = Buffer.from(encoded, "base64").toString();
  const colon = credentials.indexOf(":");
  return colon > 0 ? credentials.slice(0, colon) : undefined;
}
