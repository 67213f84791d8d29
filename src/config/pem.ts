import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { createSecureContext } from "node:tls";
import { whyUnreadable } from "./file.ts";
import type { KeyPath, Mistake } from "./mistakes.ts";
import type { Config } from "./schema.ts";

const CA = ["upstream", "ca"];
const CERT = ["listen", "tls", "cert"];
const KEY = ["listen", "tls", "key"];

/** Makes the paths of certificates and keys absolute, and checks the files. */
export function resolvePemFiles(config: Config, folder: string): { config: Config; mistakes: Mistake[] } {
  const mistakes: Mistake[] = [];

  function read(path: KeyPath, file: string): Buffer | undefined {
    try {
      return readFileSync(file);
    } catch (error) {
      mistakes.push({ path, problem: `names a file that cannot be read: ${whyUnreadable(error)}.` });
      return undefined;
    }
  }

  const [listen, upstream] = [{ ...config.listen }, { ...config.upstream }];
  if (listen.tls) {
    listen.tls = { cert: resolve(folder, listen.tls.cert), key: resolve(folder, listen.tls.key) };
    const [cert, key] = [read(CERT, listen.tls.cert), read(KEY, listen.tls.key)];
    if (cert && key) mistakes.push(...mistakesInPair({ cert, key }));
  }
  if (upstream.ca) {
    upstream.ca = resolve(folder, upstream.ca);
    const ca = read(CA, upstream.ca);
    if (ca) mistakes.push(...mistakesInAuthorities({ ca }));
  }
  return { config: { ...config, listen, upstream }, mistakes };
}

export function mistakesInAuthorities({ ca }: { ca: Buffer }): Mistake[] {
  const certificate = certificateIn(ca);
  return typeof certificate === "string" ? [{ path: CA, problem: certificate }] : [];
}

export function mistakesInPair(pair: { cert: Buffer; key: Buffer }): Mistake[] {
  const [certificate, key] = [certificateIn(pair.cert), keyIn(pair.key)];
  if (typeof certificate === "string" || typeof key === "string") {
    return [
      ...(typeof certificate === "string" ? [{ path: CERT, problem: certificate }] : []),
      ...(typeof key === "string" ? [{ path: KEY, problem: key }] : []),
    ];
  }
  if (!certificate.checkPrivateKey(key)) {
    return [{ path: KEY, problem: "names a key that does not match the first certificate in listen.tls.cert." }];
  }
  try {
    createSecureContext(pair);
    return [];
  } catch (error) {
    return [{ path: CERT, problem: `names a certificate that TLS cannot use: ${(error as Error).message}.` }];
  }
}

const NOT_PEM = "names a file that is not PEM.";

/** The first one, or what is wrong. A file may hold both certificates and a key. */
function certificateIn(pem: Buffer): X509Certificate | string {
  if (!pem.includes("-----BEGIN ")) return NOT_PEM;
  try {
    return new X509Certificate(pem);
  } catch {
    if (pem.includes("CERTIFICATE-----")) return "names a file whose certificate is damaged or cut short.";
    return `names a file that holds ${pem.includes("PRIVATE KEY-----") ? "a private key and " : ""}no certificate.`;
  }
}

function keyIn(pem: Buffer): KeyObject | string {
  if (!pem.includes("-----BEGIN ")) return NOT_PEM;
  if (!pem.includes("PRIVATE KEY-----")) return "names a file that holds no private key.";
  try {
    return createPrivateKey(pem);
  } catch {
    if (pem.includes("ENCRYPTED")) return "names a key that needs a passphrase; save it without one.";
    return "names a file whose key is damaged or cut short.";
  }
}
