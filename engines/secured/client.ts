import { readFileSync } from "node:fs";
import { type EngineClient, sendRequest } from "../http.ts";

export interface SecuredAddress {
  url: string;
  caFile: string;
  /** The folder of the node's logs. */
  logs: string;
}

export interface Login {
  username: string;
  password: string;
}

export const basic = ({ username, password }: Login): string =>
  `Basic ${Buffer.from(`${username}:${password}`).toString("base64")}`;

/** Anonymous without a login. */
export function clientOf({ url, caFile }: SecuredAddress, login?: Login): EngineClient {
  const authorization = login && basic(login);
  return {
    request: async (method, path, body) =>
      sendRequest(url, { method, path, body, authorization, ca: readFileSync(caFile, "utf8") }),
  };
}
