// The scene and the plots of the events that pass the filters, drawn by Plotly.

const [INK, EDGE, GRID, RED] = ["#1f2933", "#7b8794", "#e4e8ec", "#d55e00"];
const MOST_MARKERS = 1200; // in a plot, unless all are asked for: those take seconds, and WebGL
const TIME_COLOURS = [
  [0, "#440154"],
  [0.3, "#3b528b"],
  [0.65, "#21918c"],
  [1, "#86d549"],
];
const SPEED_COLOURS = [
  [0, "#3d3a4b"],
  [1, "#fbfbfd"],
]; // without hue, so that the classes stand out
const hasWebGL = Boolean(document.createElement("canvas").getContext("webgl"));

/** Plotly reads tags in its texts, and users' names must stay text. */
const inert = (text) => text.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
const picked = (values, rows) => rows.map((row) => values[row]);
const axis = (text, more) => ({
  title: { text, standoff: 6 },
  gridcolor: GRID,
  zeroline: false,
  automargin: true,
  ...more,
});
const line = (x, y, more) => ({
  x,
  y,
  mode: "lines",
  hoverinfo: "skip",
  line: { color: EDGE, width: 1 },
  ...more,
});
const limits = (values) =>
  values.reduce(
    ([a, b], x) => (x === null ? [a, b] : [Math.min(a, x), Math.max(b, x)]),
    [Infinity, -Infinity],
  );

function plot(node, traces, layout) {
  const common = {
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    margin: { l: 8, r: 8, t: 30, b: 8 },
    showlegend: false,
    hovermode: "closest",
    uirevision: "kept", // a filter leaves the user's zoom and camera alone
  };
  const buttons =
    node.id === "scene"
      ? ["orbitRotation", "tableRotation", "pan3d", "resetCameraDefault3d"]
      : ["zoom2d", "pan2d", "resetScale2d"];
  const config = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    modeBarButtons: [["toImage", ...buttons]],
  };
  return Plotly.react(node, traces, { ...common, ...layout }, config);
}

class Plots {
  #data;
  #filters;
  #onOpen;
  #images;
  #places;
  #nodes;
  #inView = new Set();
  #stale = new Set();
  #rows = [];
  #drawn = [];
  #bySize;
  #lastCut = {};
  #camera = null;
  #frame = null;

  constructor(data, filters, onOpen) {
    [this.#data, this.#filters, this.#onOpen] = [data, filters, onOpen];
    this.#images = data.images && new Images(data.images);
    this.#places = [..."xyz".slice(0, data.dim)].map((name) => data.events[name].values);
    const sizes = data.events.size.values;
    this.#bySize = [...sizes.keys()].sort((a, b) => sizes[b] - sizes[a]);
    if (!hasWebGL && data.dim === 3) {
      document.getElementById("scene").remove();
      document.getElementById("no-webgl").hidden = false;
    }
    this.#nodes = [...document.querySelectorAll(".plot")];
    // A plot is drawn when it comes into view, which keeps the filters quick.
    const watcher = new IntersectionObserver(
      (changes) => {
        for (const { target, isIntersecting } of changes)
          this.#inView[isIntersecting ? "add" : "delete"](target);
        this.#soon();
      },
      { rootMargin: "-70px 0px" },
    );
    for (const node of this.#nodes) watcher.observe(node);
    addEventListener("beforeprint", () => [...this.#stale].forEach((node) => this.#draw(node)));
  }

  show(shown) {
    const most = hasWebGL && this.#filters.value("markers") === "all" ? Infinity : MOST_MARKERS;
    this.#rows = this.#bySize.filter((row) => shown[row]);
    this.#drawn = this.#rows.slice(0, most);
    document.getElementById("crowd").hidden = this.#rows.length <= MOST_MARKERS;
    this.#stale = new Set(this.#nodes);
    for (const node of this.#nodes) node.ariaBusy = "true";
    this.#soon();
  }

  #soon() {
    this.#frame ??= requestAnimationFrame(() => {
      this.#frame = null;
      for (const node of this.#inView) if (this.#stale.has(node)) this.#draw(node);
    });
  }

  #draw(node) {
    const makers = {
      scene: this.#scene,
      section: this.#section,
      course: this.#course,
      types: this.#types,
    };
    const isNew = !node.data;
    this.#stale.delete(node);
    plot(node, ...makers[node.id].call(this)).then(
      () => (node.ariaBusy = String(this.#stale.has(node))),
    );
    if (isNew) this.#listen(node);
    // Plotly saves a drag in the scene's first layout, which a filter has replaced since.
    if (isNew && node.id === "scene") {
      node.on("plotly_relayout", (change) => {
        this.#camera = change["scene.camera"] ?? node.layout.scene.camera;
      });
    }
  }

  /** A click opens the event under it, but a drag that starts on one does not. */
  #listen(node) {
    let [row, pressed] = [undefined, null];
    for (const name of ["plotly_hover", "plotly_click"])
      node.on(name, ({ points }) => (row = points[0].customdata));
    node.on("plotly_unhover", () => pressed || (row = undefined));
    node.addEventListener("pointerdown", (event) => (pressed = event), true);
    addEventListener("pointerup", ({ clientX, clientY }) => {
      const isClick =
        pressed && Math.hypot(clientX - pressed.clientX, clientY - pressed.clientY) < 4;
      setTimeout(() => {
        if (isClick && row !== undefined) this.#onOpen(row);
        if (pressed) [row, pressed] = [undefined, null];
      }, 50); // after Plotly has said what was hit
    });
  }

  /** Traces for the `rows`, at `coordinates`: a list over all events for each axis. */
  #markers(coordinates, rows = this.#drawn) {
    const { kinds, times, radii, colours, events } = this.#data;
    const isFlat = coordinates.length === 2;
    const type = !isFlat ? "scatter3d" : rows.length > MOST_MARKERS ? "scattergl" : "scatter";
    const largest = Math.min(Math.max(110 / Math.cbrt(this.#drawn.length), 7), 20);
    const byTime = this.#filters.value("colour") === "time";
    const groups = Object.groupBy(rows, (row) =>
      byTime && kinds[row] !== "unreliable" ? "time" : kinds[row],
    );
    const [cmin, cmax] = limits(picked(times, rows));
    // The unreliable lie underneath, and the rarer kinds on top.
    const rank = ([kind, own]) => (kind === "unreliable" ? Infinity : own.length);
    return Object.entries(groups)
      .sort((a, b) => rank(b) - rank(a))
      .map(([kind, own]) => {
        const [x, y, z] = coordinates.map((values) => picked(values, own));
        const colour =
          kind === "time"
            ? { color: picked(times, own), colorscale: TIME_COLOURS, cmin, cmax }
            : { color: colours[kind] };
        const opacity = kind === "unreliable" ? 0.45 : isFlat ? 0.85 : 1;
        return {
          type,
          x,
          y,
          z,
          name: kind,
          mode: "markers",
          customdata: own,
          hovertext: picked(events.label.values, own),
          hoverinfo: "text",
          marker: {
            size: own.map((row) => largest * radii[row]),
            line: { width: 0 },
            opacity,
            ...colour,
          },
        };
      });
  }

  get #plane() {
    return new Section(this.#data, Number(this.#filters.value("azimuth") ?? 0));
  }

  get #cut() {
    const field = this.#filters.value("image");
    if (!field) return null;
    const survey = this.#images.surveyAt(this.#filters.span[1]);
    const key = [field, survey.time, this.#filters.value("azimuth")].join();
    if (key !== this.#lastCut.key)
      this.#lastCut = { key, ...this.#images.cut(this.#plane, survey, field) };
    return this.#lastCut;
  }

  #scene() {
    const { body, plane, units } = this.#data;
    const wire = ([x, y, z], color, width) =>
      line(x, y, { type: "scatter3d", z, line: { color, width } });
    const [x, y, z] = body.sensors;
    const traces = [
      wire(body.edges, EDGE, 2),
      {
        type: "scatter3d",
        mode: "markers",
        x,
        y,
        z,
        hovertext: body.names.map(inert),
        hoverinfo: "text",
        marker: { symbol: "square", size: 4, color: INK },
      },
      ...(plane ? [wire(plane.rim, INK, 3)] : []),
      ...this.#markers(this.#places),
    ];
    const cut = this.#cut;
    if (cut) {
      const isSeen = (j, i) => cut.speeds[j][i] !== null && cut.isResolved[j][i];
      const [x, y, z] = [0, 1, 2].map((k) =>
        cut.points.map((row, j) => row.map((p, i) => (k < 2 || isSeen(j, i) ? p[k] : null))),
      );
      const surfacecolor = cut.speeds.map((row) => row.map((speed) => speed ?? cut.high));
      const colours = {
        colorscale: SPEED_COLOURS,
        cmin: cut.low,
        cmax: cut.high,
        showscale: false,
      };
      traces.push({
        type: "surface",
        x,
        y,
        z,
        surfacecolor,
        ...colours,
        opacity: 0.8,
        hoverinfo: "skip",
        lighting: { ambient: 1, diffuse: 0, specular: 0 },
      });
    }
    const sides = body.bounds.map(([low, high]) => high - low);
    const [scene, margin] = [{ aspectmode: "manual", aspectratio: {} }, 0.02 * Math.max(...sides)];
    [..."xyz"].forEach((name, k) => {
      const range = [body.bounds[k][0] - margin, body.bounds[k][1] + margin];
      scene[`${name}axis`] = {
        title: { text: `${name} (${units.length})` },
        range,
        gridcolor: GRID,
        zeroline: false,
        showspikes: false,
        nticks: 6,
      };
      scene.aspectratio[name] = (1.55 * (sides[k] + 2 * margin)) / Math.hypot(...sides);
    });
    // At first it nearly faces the section.
    const turn = ((Number(this.#filters.initial("azimuth")) + 20) * Math.PI) / 180;
    const eye = { x: 2.2 * Math.sin(turn), y: -2.2 * Math.cos(turn), z: 0.7 };
    return [traces, { scene: { ...scene, camera: this.#camera ?? { eye } }, margin: { l: 0, r: 0, t: 0, b: 0 } }];
  }

  #section() {
    const { body, dim, units } = this.#data;
    const [section, cut, traces] = [this.#plane, this.#cut, []];
    const [right, up, depth] = section.project(this.#places);
    const slab = Number(this.#filters.value("slab")) || Infinity;
    if (cut) {
      const grid = { type: "heatmap", x: cut.right, y: cut.up, hoverinfo: "skip" };
      const title = {
        text: `m/s, in the survey at ${formatted(cut.time, ".0f")} s`,
        side: "right",
      };
      const veil = cut.speeds.map((row, j) =>
        row.map((speed, i) => (speed === null || cut.isResolved[j][i] ? null : 1)),
      );
      traces.push(
        {
          ...grid,
          z: cut.speeds,
          colorscale: SPEED_COLOURS,
          zmin: cut.low,
          zmax: cut.high,
          colorbar: { title, thickness: 12, len: 0.7, outlinewidth: 0 },
        },
        {
          ...grid,
          z: veil,
          colorscale: [
            [0, "#f7efcf"],
            [1, "#f7efcf"],
          ],
          opacity: 0.75,
          showscale: false,
        },
      );
    }
    const [across, heights] = section.project(body.points).map(limits);
    const margin = 0.04 * Math.max(across[1] - across[0], heights[1] - heights[0]);
    const padded = ([low, high]) => ({
      range: [low - margin, high + margin],
      constrain: "domain",
      showline: true,
      linecolor: EDGE,
    });
    const inSlab = this.#rows.filter((row) => Math.abs(depth[row]) <= slab);
    traces.push(
      line(...section.outline(body)),
      ...this.#markers([right, up], inSlab.slice(0, this.#drawn.length)),
    );
    const names = dim === 2 ? ["x", "y"] : ["along the section", "z"];
    const xaxis = axis(`${names[0]} (${units.length})`, padded(across));
    return [
      traces,
      {
        xaxis,
        yaxis: axis(`${names[1]} (${units.length})`, { scaleanchor: "x", ...padded(heights) }),
      },
    ];
  }

  #course() {
    const { times, events, clock, log } = this.#data;
    const traces = this.#markers([times, events.magnitude.values]);
    const sorted = Float64Array.from(picked(times, this.#rows)).sort();
    const stride = Math.ceil(sorted.length / MOST_MARKERS);
    const steps = [...sorted.keys()].filter((k) => (sorted.length - 1 - k) % stride === 0);
    traces.push(
      line(
        picked(sorted, steps),
        steps.map((k) => k + 1),
        { yaxis: "y2", line: { color: INK, shape: "hv" } },
      ),
    );
    const layout = {
      xaxis: axis(clock.label, { exponentformat: "none" }),
      yaxis: axis(events.magnitude.name.toLowerCase(), { domain: [0, 0.56] }),
      yaxis2: axis("events so far", { domain: [0.62, 1], rangemode: "tozero" }),
    };
    if (log) {
      traces.push(line(log.times, log.values, { yaxis: "y3", line: { color: RED } }));
      layout.yaxis3 = axis("", {
        title: { text: inert(log.name), font: { size: 11 } },
        overlaying: "y2",
        side: "right",
        showgrid: false,
        color: RED,
        tickmode: "auto",
      });
    }
    return [traces, layout];
  }

  #types() {
    const { places, frame, landmarks } = this.#data.hudson;
    const annotations = Object.entries(landmarks).map(([text, [x, y]]) => ({
      text,
      x,
      y,
      showarrow: false,
      font: { size: 11 },
      xanchor: ["right", "center", "left"][Math.sign(x) + 1],
      yanchor: (y || -x) > 0 ? "bottom" : "top",
    }));
    const layout = {
      xaxis: { visible: false, range: [-1.5, 1.5] },
      yaxis: { visible: false, range: [-1.2, 1.2], scaleanchor: "x" },
    };
    return [[line(...frame), ...this.#markers(places)], { ...layout, annotations }];
  }
}
