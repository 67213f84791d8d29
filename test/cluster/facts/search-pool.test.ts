import { expect, test } from "vitest";
import { readPoolReport } from "../../../src/cluster/facts/search-pool.ts";

const node = (search, roles = ["data_hot"]) => ({ roles, thread_pool: { search } });
const reportOn = (...nodes) => readPoolReport({ nodes: { ...nodes } });

test("a report adds up the nodes that hold data", () => {
  const [full, master] = [
    node({ threads: 7, active: 7, queue: 9, completed: 900 }),
    node({ threads: 4, active: 4, queue: 0 }, ["master"]),
  ];
  expect(reportOn(full, node({ threads: 13, active: 1, queue: 0, completed: 50 }), master)).toEqual({
    nodes: 2,
    threads: 20,
    reserve: 4,
    busy: 17,
    queued: 9,
  });
});

test.for([
  ["has started no thread yet", { threads: 0, active: 0, queue: 0, completed: 0 }],
  ["has started one for each task so far", { threads: 2, active: 1, queue: 0, completed: 1 }],
  ["has two threads in all", { threads: 2, active: 0, queue: 0, completed: 50 }],
])("a node that %s has room", ([, search]) => {
  const { threads, reserve, busy } = reportOn(node(search));
  expect(threads - reserve - busy).toBeGreaterThan(0);
});

test.for([
  {},
  { nodes: [] },
  { nodes: { a: null } },
  ...["4", -1, 1.5, null].map((active) => ({ nodes: { a: node({ threads: 4, active, queue: 0 }) } })),
])("%j is no report", (reply) => expect(readPoolReport(reply)).toBeUndefined());
