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

/** Who the cluster says that a caller is. */
export interface Identity {
  name: string;
  roles: readonly string[];
  /** This is the key's id. `name` is then its owner. */
  apiKey?: string | undefined;
}

export interface Claimant {
  headers: Headers;
  identity?: Identity | undefined;
}

/** A rule may name the user that the cluster gives, or the Basic name or key id in the credential. */
export const namesOf = ({ headers, identity }: Claimant): string[] =>
  [identity?.name, userOf(headers)].filter((name) => name !== undefined);
