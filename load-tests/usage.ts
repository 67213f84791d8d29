import { readdirSync, readFileSync, writeFileSync } from "node:fs";

/** What a process has used, as Linux tells it. */
export interface Usage {
  /** Over all its threads. A busy machine does not inflate this, as it does the time on the clock. */
  cpuMs(): number;
  residentMb(): number;
  /** Resident megabytes before the work, and at their peak during it. */
  watchMemory(work: () => Promise<unknown>): Promise<{ before: number; peak: number }>;
}

export function usageOf(pid: number | undefined): Usage {
  const megabytes = (field: string): number => {
    const status = readFileSync(`/proc/${pid}/status`, "utf8");
    return Math.round(Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)?.[1]) / 1024);
  };
  const threadMs = (thread: string): number =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, "utf8"), 10) / 1e6;
  return {
    cpuMs: () => readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + threadMs(thread), 0),
    residentMb: () => megabytes("VmRSS"),
    async watchMemory(work) {
      // Resets the kernel's record of the peak.
      writeFileSync(`/proc/${pid}/clear_refs`, "5");
      const before = megabytes("VmRSS");
      await work();
      return { before, peak: megabytes("VmHWM") };
    },
  };
}
