// One ride's heart rate above its power, with anomalies shaded. Needs uPlot and theme.css.
// A classic script, so that the HTML report can inline it.
"use strict";

globalThis.RideChart = (() => {
  const BAND_WIDTH = 1.645; // standard deviations either side that hold 90%
  const PAUSE = 90; // s; no line is drawn across a longer gap
  const WILD_GAP = 86400; // s; a sample this far from the rest has a broken clock
  const SHORTEST_AXIS = 300; // s; keeps a ride's first seconds from filling the chart
  const MOST_POWER = 2500; // W; above the best sprinters
  const TICKS = [1, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400, 604800];
  const SHADES = {
    heart_rate: ["--heart-rate-fault", "--measured"],
    power: ["--power-fault", "--warning"],
    note: ["--note", "--muted"],
  };

  // Lines are drawn in order, so a clean value hides the reading that it equals.
  const PANELS = [
    {
      sensor: "heart_rate",
      title: "Heart rate, bpm",
      height: (width) => Math.max(200, Math.min(320, width * 0.36)),
      lines: [
        { key: "heart_rate_expected", label: "Expected", colour: "--expected", dash: [5, 4] },
        { key: "heart_rate", label: "Measured", colour: "--measured" },
        { key: "heart_rate_clean", label: "Clean", colour: "--clean", width: 2 },
      ],
      range: (low, high) => [Math.max(0, low - 8), Math.min(high, 260) + 12],
    },
    {
      sensor: "power",
      title: "Power, W",
      height: (width) => Math.max(130, Math.min(170, width * 0.2)),
      lines: [
        { key: "power_rejected", label: "Measured", colour: "--measured", readout: "power" },
        { key: "power_clean", label: "Clean", colour: "--power", width: 1 },
      ],
      // A spike of thousands of watts leaves the top of the chart instead of flattening it.
      range: (_low, high, table) => {
        const top = Math.min(high, 1.3 * largest(table.power_clean), MOST_POWER);
        return [0, 1.1 * Math.max(top, 100)];
      },
    },
  ];

  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);
  const largest = (values) => values.reduce((most, value) => Math.max(most, value ?? 0), 0);

  function clock(seconds) {
    const whole = Math.round(Math.abs(seconds));
    const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
    const two = (value) => String(value).padStart(2, "0");
    const text = `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
    return seconds < -0.5 ? `-${text}` : text;
  }

  /** The rows [first, last) of the longest stretch with a believable clock. */
  function believable(t) {
    let [best, first] = [[0, 0], 0];
    for (let row = 1; row <= t.length; row++) {
      if (row < t.length && Math.abs(t[row] - t[row - 1]) < WILD_GAP) continue;
      if (row - first > best[1] - best[0]) best = [first, row];
      first = row;
    }
    return best;
  }

  /** The columns to draw: time from the start, the band's edges, and a hole in each pause. */
  function tabulate(columns) {
    const [first, last] = believable(columns.t);
    const origin = columns.t[first] ?? 0;
    const [x, rows] = [[], []];
    for (let row = first; row < last; row++) {
      if (row > first && columns.t[row] - columns.t[row - 1] > PAUSE) {
        x.push(columns.t[row - 1] - origin + 1);
        rows.push(null);
      }
      x.push(columns.t[row] - origin);
      rows.push(row);
    }
    const column = (value) => rows.map((row) => (row === null ? null : (value(row) ?? null)));
    const edge = (side) => (row) => {
      const [clean, sd] = [columns.heart_rate_clean[row], columns.heart_rate_sd[row]];
      return clean === null || sd === null ? null : clean + side * BAND_WIDTH * sd;
    };
    const table = { origin, x, high: column(edge(1)), low: column(edge(-1)) };
    for (const key of ["heart_rate", "heart_rate_clean", "heart_rate_expected", "power", "power_clean"]) {
      table[key] = column((row) => columns[key][row]);
    }
    // With its neighbours, so that a single rejected second still makes a line.
    const rejected = (row) => [-1, 0, 1].some((by) => columns.power_status[row + by] === "anomalous");
    table.power_rejected = column((row) => (rejected(row) ? columns.power[row] : null));
    return table;
  }

  return class RideChart {
    static clock = clock;

    #element;
    #panels;
    #table = tabulate({ t: [] });
    #anomalies = [];
    #window = null; // the zoomed range, in seconds from the start

    constructor(element) {
      this.#element = element;
      element.classList.add("ride-chart");
      const group = `ride-${Math.random()}`;
      this.#panels = PANELS.map((panel) => this.#build(panel, group));
      new ResizeObserver(() => this.#resize()).observe(element);
      matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
        for (const { plot } of this.#panels) plot.redraw(true, true);
      });
    }

    /** The Unix time that the axis counts from. */
    get origin() {
      return this.#table.origin;
    }

    /** Seconds from the first sample to the last. */
    get duration() {
      return this.#table.x.at(-1) ?? 0;
    }

    show(columns, anomalies) {
      this.#table = tabulate(columns);
      this.#anomalies = anomalies;
      this.#draw();
    }

    /** Zoom in on the span between two Unix times, or out again with no arguments. */
    zoom(start, end) {
      if (start === undefined) {
        this.#window = null;
      } else {
        const [from, to] = [start - this.origin, end === null ? this.duration : end - this.origin];
        const margin = Math.max(60, (to - from) / 2);
        this.#window = [Math.max(0, from - margin), to + margin];
      }
      this.#draw();
    }

    #draw() {
      const table = this.#table;
      const [min, max] = this.#window ?? [0, Math.max(this.duration, SHORTEST_AXIS)];
      for (const { panel, plot, box, readouts } of this.#panels) {
        const band = panel.sensor === "heart_rate" ? [table.high, table.low] : [];
        box.hidden = panel.sensor === "power" && table.power_clean.every((watts) => watts === null);
        plot.batch(() => {
          plot.setData([table.x, ...band, ...panel.lines.map(({ key }) => table[key])], false);
          plot.setScale("x", { min, max });
        });
        this.#readOut(panel, readouts, plot.cursor.idx);
      }
    }

    #resize() {
      const width = this.#element.clientWidth;
      for (const { panel, plot } of this.#panels) {
        if (width && width !== plot.width) plot.setSize({ width, height: panel.height(width) });
      }
    }

    /** The legend gives the values under the pointer, or else the newest ones. */
    #readOut(panel, readouts, row) {
      panel.lines.forEach(({ key, readout = key }, line) => {
        const value = this.#table[readout].at(row ?? -1) ?? null;
        readouts[line].textContent = value === null ? "–" : Math.round(value);
      });
    }

    #shade(plot, sensor) {
      const { ctx, bbox } = plot;
      const position = (seconds) => plot.valToPos(seconds, "x", true);
      ctx.save();
      ctx.beginPath();
      ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
      ctx.clip();
      ctx.font = `600 ${11 * uPlot.pxRatio}px system-ui, sans-serif`;
      [ctx.textAlign, ctx.textBaseline] = ["center", "top"];
      for (const anomaly of this.#anomalies.filter((each) => each.sensor === sensor)) {
        const left = position(anomaly.start - this.origin - 0.5);
        const last = anomaly.end === null ? this.duration : anomaly.end - this.origin;
        const width = Math.max(position(last + 0.5) - left, 3 * uPlot.pxRatio);
        const [shade, ink] = SHADES[anomaly.repaired ? sensor : "note"];
        ctx.fillStyle = colour(shade);
        ctx.fillRect(left, bbox.top, width, bbox.height);
        const label = anomaly.repaired ? anomaly.cause.replace("_", " ") : "note";
        if (ctx.measureText(label).width < width + 12 * uPlot.pxRatio) {
          ctx.fillStyle = colour(ink);
          ctx.fillText(label, left + width / 2, bbox.top + 4 * uPlot.pxRatio);
        }
      }
      ctx.restore();
    }

    #build(panel, group) {
      const add = (parent, tag, properties) =>
        parent.appendChild(Object.assign(document.createElement(tag), properties));
      const box = add(this.#element, "div", { role: "img", ariaLabel: `Chart: ${panel.title}` });
      const legend = add(box, "div", { className: "chart-legend" });
      add(legend, "strong", { textContent: panel.title });
      const key = (textContent, className, name) => {
        const entry = add(legend, "span", { textContent, className });
        entry.style.setProperty("--colour", `var(${name})`);
        return entry;
      };
      const readouts = panel.lines.map((line) =>
        add(key(line.label, line.dash ? "dashed" : "", line.colour), "b"),
      );
      const banded = panel.sensor === "heart_rate";
      if (banded) key("90% band", "band", "--band");

      const axis = {
        stroke: () => colour("--muted"),
        font: "12px system-ui, sans-serif",
        grid: { stroke: () => colour("--line"), width: 1 },
        ticks: { show: false },
      };
      const points = { show: false };
      const edge = { width: 0, points, auto: false };
      const width = this.#element.clientWidth || 600;
      const options = {
        width,
        height: panel.height(width),
        padding: [6, 14, 0, 0],
        legend: { show: false },
        cursor: {
          y: false,
          points,
          // Were the end of a drag shared too, each chart would zoom in turn.
          sync: { key: group, filters: { pub: (type) => type !== "mouseup" && type !== "mousedown" } },
          drag: { setScale: false },
          bind: { dblclick: () => () => this.zoom() },
        },
        scales: {
          x: { time: false },
          y: { range: (_, low, high) => panel.range(low ?? 60, high ?? 180, this.#table) },
        },
        axes: [
          { ...axis, size: 28, space: 70, incrs: TICKS, values: (_, ticks) => ticks.map(clock) },
          { ...axis, size: 40, space: 30, values: (_, ticks) => ticks },
        ],
        series: [
          {},
          ...(banded ? [edge, edge] : []),
          ...panel.lines.map((line) => ({
            stroke: () => colour(line.colour),
            width: line.width ?? 1.25,
            dash: line.dash,
            points,
          })),
        ],
        bands: banded ? [{ series: [1, 2], fill: () => colour("--band") }] : [],
        hooks: {
          drawAxes: [(plot) => this.#shade(plot, panel.sensor)],
          setCursor: [(plot) => this.#readOut(panel, readouts, plot.cursor.idx)],
          setSelect: [(plot) => this.#zoomToSelection(plot)],
        },
      };
      const empty = options.series.map(() => []);
      return { panel, box, readouts, plot: new uPlot(options, empty, box) };
    }

    #zoomToSelection(plot) {
      const { left, width } = plot.select;
      if (width > 4) this.#window = [left, left + width].map((x) => plot.posToVal(x, "x"));
      for (const each of this.#panels) each.plot.setSelect({ width: 0, height: 0 }, false);
      this.#draw();
    }
  };
})();
