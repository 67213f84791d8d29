import { execFile } from "node:child_process";
import { promisify } from "node:util";

const NEW_CERTIFICATE = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "30"];

/** Writes `ca.pem`, and `node.pem` with `node.key`, which are good for 127.0.0.1 alone. */
export async function makeCertificates(folder: string): Promise<void> {
  const make = (name: string, ...more: string[]) => {
    const files = ["-keyout", `${name}.key`, "-out", `${name}.pem`];
    return promisify(execFile)("openssl", [...NEW_CERTIFICATE, "-subj", `/CN=${name}`, ...files, ...more], {
      cwd: folder,
    });
  };
  await make("ca");
  const extensions = ["subjectAltName=IP:127.0.0.1", "basicConstraints=CA:FALSE"].flatMap((line) => ["-addext", line]);
  await make("node", "-CA", "ca.pem", "-CAkey", "ca.key", ...extensions);
}
