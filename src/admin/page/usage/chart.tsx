import { useLayoutEffect, useRef } from "preact/hooks";
import uPlot from "uplot";
import { printable } from "../../../explain/printable.ts";
import type { Usage } from "../../../oversight/views.ts";
import { sumOf } from "../../../search/lists.ts";
import { HOUR, MINUTE, SECOND } from "../../../search/units.ts";
import { describeSpan, describeTime } from "../words.ts";

const HEIGHT = 240;
/** These can be told apart on a light and on a dark card. */
const COLOURS = ["#4c7fe8", "#e8963a", "#2fa88a", "#c765b8", "#d9584f", "#8b74e0", "#a3a832", "#3fb0d4"];
const GREY = "#8a93a3";
const STEPS = [1, SECOND, MINUTE, HOUR].flatMap((unit) => [1, 2, 5, 10, 20, 30].map((count) => count * unit));
const AXIS_STEPS = [...STEPS, 100, 200, 500, ...[3, 6, 12, 30, 100, 300, 1000].map((days) => days * 24 * HOUR)];

export function Chart({ usage }: { usage: Usage }) {
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const latest = useRef(usage);
  latest.current = usage;

  // The plot is built again only for other series, so that new figures do not make it flicker.
  useLayoutEffect(() => {
    const parent = box.current;
    if (!parent) return;
    const made = new uPlot(optionsOf(parent, latest), stacked(usage), parent);
    const resizing = new ResizeObserver(() => made.setSize({ width: parent.clientWidth, height: HEIGHT }));
    const [scheme, redraw] = [matchMedia("(prefers-color-scheme: dark)"), () => made.redraw()];
    resizing.observe(parent);
    scheme.addEventListener("change", redraw);
    plot.current = made;
    return () => {
      resizing.disconnect();
      scheme.removeEventListener("change", redraw);
      made.destroy();
    };
  }, [JSON.stringify(usage.series.map(({ name }) => name))]);
  useLayoutEffect(() => plot.current?.setData(stacked(usage)), [usage]);

  return <div ref={box} class="chart" role="img" aria-label="Engine time over time. The table has its totals." />;
}

/** Each series includes all later ones, which are drawn over it. */
const stacked = ({ times, series, stepMs }: Usage): uPlot.AlignedData => [
  times.map((at) => at + stepMs / 2),
  ...series.map((_, from) => times.map((_, step) => sumOf(series.slice(from), ({ tookMs }) => tookMs[step] ?? 0))),
];

function optionsOf(parent: HTMLElement, latest: { current: Usage }): uPlot.Options {
  const axis = {
    stroke: () => getComputedStyle(parent).color,
    font: "12px system-ui, sans-serif",
    grid: { stroke: `${GREY}33`, width: 1 },
    ticks: { show: false },
  };
  const bars = latest.current.series.map(({ name, isOther }, at): uPlot.Series => {
    const colour = isOther ? GREY : COLOURS[at % COLOURS.length];
    return {
      label: isOther ? "All others" : printable(name),
      fill: colour,
      width: 0,
      points: { show: false },
      paths: uPlot.paths.bars?.({ size: [0.85] }),
      value(_plot, _stacked, _series, step) {
        const tookMs = latest.current.series[at]?.tookMs ?? [];
        return describeSpan(step === null ? sumOf(tookMs, (ms) => ms) : (tookMs[step] ?? 0));
      },
    };
  });
  const time: uPlot.Series = {
    label: "Time",
    value: (_plot, _middle, _series, step) =>
      step === null ? "the whole period" : describeTime(latest.current.times[step] ?? 0),
  };
  return {
    width: parent.clientWidth,
    height: HEIGHT,
    ms: 1,
    cursor: { y: false, points: { show: false }, drag: { x: false } },
    scales: {
      x: { range: (_plot, first, last) => [first - latest.current.stepMs / 2, last + latest.current.stepMs / 2] },
      y: { range: (_plot, _least, most) => [0, Math.max(most * 1.05, 10)] },
    },
    axes: [
      { ...axis, grid: { show: false }, space: 70 },
      {
        ...axis,
        size: 60,
        incrs: AXIS_STEPS.toSorted((a, b) => a - b),
        values: (_plot, ticks) => ticks.map((ms) => (ms ? describeSpan(ms) : "0")),
      },
    ],
    series: [time, ...bars],
  };
}
