import { expect, test } from "vitest";
import { readPoolReport } from "../../../src/cluster/facts/search-pool.ts";
import { busyOn } from "../../../src/execution/spread.ts";

const node = (search, roles = ["data_hot"]) => ({ roles, thread_pool: { search } });
const reportOn = (...nodes) => readPoolReport({ nodes: { ...nodes } });

test("a report has the nodes that hold data, each with its hottest tier", () => {
  const [full, cold, master] = [
    node({ threads: 7, active: 7, queue: 9, completed: 900 }, ["data_warm", "data_hot"]),
    node({ threads: 13, active: 1, queue: 0, completed: 50 }, ["data_cold"]),
    node({ threads: 4, active: 4, queue: 0 }, ["master"]),
  ];
  const { nodes, busy } = reportOn(full, cold, master);
  expect(nodes).toEqual([
    { id: "0", tier: "data_hot", threads: 7, reserve: 2 },
    { id: "1", tier: "data_cold", threads: 13, reserve: 2 },
  ]);
  expect([...busy.values()]).toEqual([16, 1]);
});

test.for([
  ["does not answer has no room", 1, [0, 8]],
  ["has left is gone", 0, [0]],
])("a node that %s", ([, failed, expected]) => {
  const idle = node({ threads: 4, active: 0, queue: 0, completed: 50 });
  const report = readPoolReport({ _nodes: { failed }, nodes: { 0: idle } }, reportOn(idle, idle).nodes);
  expect(report.nodes.map((each) => busyOn(each, report))).toEqual(expected);
});

test.for([
  ["has started no thread yet", { threads: 0, active: 0, queue: 0, completed: 0 }],
  ["has started one for each task so far", { threads: 2, active: 1, queue: 0, completed: 1 }],
  ["has two threads in all", { threads: 2, active: 0, queue: 0, completed: 50 }],
])("a node that %s has room", ([, search]) => {
  const [{ threads, reserve }] = reportOn(node(search)).nodes;
  expect(threads - reserve - search.active).toBeGreaterThan(0);
});

test.for([
  {},
  { nodes: [] },
  { nodes: { a: null } },
  ...["4", -1, 1.5, null].map((active) => ({ nodes: { a: node({ threads: 4, active, queue: 0 }) } })),
])("%j is no report", (reply) => expect(readPoolReport(reply)).toBeUndefined());
