import { createPrivateKey, generateKeyPairSync } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { selfSigned } from "../support/certificates.ts";
import { scratchFolder } from "../support/scratch.ts";

function loadWith(settings: object) {
  const folder = scratchFolder();
  const [ours, other] = [selfSigned(), selfSigned()];
  const [cert, key] = [readFileSync(ours.cert, "utf8"), readFileSync(ours.key, "utf8")];
  const pkcs8 = { type: "pkcs8", format: "pem" } as const;
  const files = {
    cert,
    key,
    both: key + cert,
    cut: cert.slice(0, 200),
    other: readFileSync(other.key),
    edwards: generateKeyPairSync("ed25519").privateKey.export(pkcs8),
    locked: createPrivateKey(key).export({ ...pkcs8, cipher: "aes-128-cbc", passphrase: "secret" }),
    "guard.yaml": JSON.stringify(settings),
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(`${folder}/${name}`, text);
  return loadConfig({ config: `${folder}/guard.yaml` }, {});
}

const serving = (cert: string, key: string) => ({ listen: { tls: { cert, key } } });

test.each([
  [{ upstream: { ca: "key" } }, "upstream.ca names a file that holds a private key and no certificate."],
  [{ upstream: { ca: "cut" } }, "upstream.ca names a file whose certificate is damaged or cut short."],
  [serving("key", "key"), "listen.tls.cert names a file that holds a private key and no certificate."],
  [serving("cert", "cert"), "listen.tls.key names a file that holds no private key."],
  [serving("cert", "other"), "listen.tls.key names a key that does not match"],
  [serving("cert", "edwards"), "listen.tls.key names a key that does not match"],
  [serving("cert", "locked"), "listen.tls.key names a key that needs a passphrase"],
])("%j is refused", (settings, cause) => {
  expect(() => loadWith(settings)).toThrow(cause);
});

test("one file may hold both the key and the certificate", () => {
  expect(loadWith({ ...serving("both", "both"), upstream: { ca: "both" } }).upstream.ca).toMatch(/\/both$/);
});
