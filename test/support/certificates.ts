import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { scratchFolder } from "./scratch.ts";

const SELF_SIGNED = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test";

/** The paths of a new certificate and its key, which last until the test ends. */
export function selfSigned(names = "IP:127.0.0.1"): { cert: string; key: string } {
  const folder = scratchFolder();
  const [cert, key] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  const args = [...SELF_SIGNED.split(" "), "-addext", `subjectAltName=${names}`, "-out", cert, "-keyout", key];
  execFileSync("openssl", args, { stdio: "ignore" });
  return { cert, key };
}
