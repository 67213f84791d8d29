import { loadConfig } from "../config/load.ts";
import { printable } from "../explain/printable.ts";

/** As strict as a reload, so a file that passes is one that a running guard takes. */
export function checkCommand(file: string): void {
  loadConfig({ config: file }, process.env, { refuseEmpty: true });
  console.log(printable(`${file} is valid.`));
}
