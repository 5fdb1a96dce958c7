// One event, with its tensor, its waveforms and its picks.

const SAMPLES_PER_PERIOD = 12;
const HALF_HEIGHT = 0.48; // of a trace, in rows
const PAIRS = {
  2: [
    [0, 0],
    [1, 1],
    [0, 1],
  ],
  3: [
    [0, 0],
    [1, 1],
    [2, 2],
    [1, 2],
    [0, 2],
    [0, 1],
  ],
};

/** Times from the window's start, and for each channel its recorded and its fitted motion. */
function synthesised({ spectra, scales, channels, lowest, step, damping, fading, last }) {
  const parts = bytesOf(spectra, Int8Array);
  const count = parts.length / (4 * channels.length);
  const samples = Math.round(SAMPLES_PER_PERIOD * (lowest + step * count) * last);
  const times = evenly(0, last, Math.min(Math.max(samples, 200), 2000));
  const motion = (which, channel) =>
    times.map((time) => {
      let sum = 0;
      for (
        let k = 0, at = 2 * count * (which * channels.length + channel);
        k < count;
        k++, at += 2
      ) {
        const phase = 2 * Math.PI * (lowest + k * step) * time;
        sum += parts[at] * Math.cos(phase) - parts[at + 1] * Math.sin(phase);
      }
      return scales[channel] * Math.exp(damping * Math.min(time, fading)) * sum;
    });
  return { times, curves: channels.map((_, channel) => [motion(0, channel), motion(1, channel)]) };
}

/** Full colour where n·M·n > 0: on an equal-area net of the lower hemisphere, or in the plane. */
function drawBeachball(canvas, components, dim, colour) {
  const [context, size] = [canvas.getContext("2d"), canvas.width];
  context.clearRect(0, 0, size, size);
  context.fillStyle = colour;
  for (let row = 0; row < size; row++) {
    for (let column = 0; column < size; column++) {
      const [x, y] = [(2 * column + 1) / size - 1, 1 - (2 * row + 1) / size];
      const square = x * x + y * y;
      if (square > 1) continue;
      const n = [x * Math.sqrt(2 - square), y * Math.sqrt(2 - square), square - 1];
      const terms = PAIRS[dim].map(([i, j], k) => (i === j ? 1 : 2) * components[k] * n[i] * n[j]);
      context.globalAlpha = terms.reduce((a, b) => a + b) > 0 ? 1 : 0.2;
      context.fillRect(column, row, 1, 1);
    }
  }
}

class EventDialog {
  #dialog;
  #data;
  #table;
  #waves = null;

  /** Its buttons step through the rows of `table()`. */
  constructor(dialog, data, table) {
    [this.#dialog, this.#data, this.#table] = [dialog, data, table];
    dialog.onclick = ({ target }) => target === dialog && dialog.close();
  }

  #part(name) {
    return this.#dialog.querySelector(`#event-${name}`);
  }

  open(row) {
    const { events } = this.#data;
    const { label, record, reliable, warnings, ...facts } = events;
    const verdict = { yes: "Reliable", place: "Only its place is reliable", no: "Not reliable" };
    this.#part("title").textContent = `Event ${label.values[row]}, of record ${record.values[row]}`;
    const reasons = [verdict[reliable.values[row]], warnings.values[row]];
    this.#part("verdict").textContent = `${reasons.filter(Boolean).join(": ")}.`;
    this.#part("verdict").classList.toggle("clear", reliable.values[row] === "yes");
    this.#part("facts").replaceChildren(
      ...Object.values(facts).map(({ name, unit, form, values }) => {
        const value = `${formatted(values[row], form) || "–"} ${form ? unit : ""}`;
        return element("div", {}, element("dt", {}, name), element("dd", {}, value));
      }),
    );
    this.#showSource(row);
    const rows = this.#table().rows;
    for (const button of this.#dialog.querySelectorAll("[data-step]")) {
      const other = rows[rows.indexOf(row) + Number(button.dataset.step)];
      button.disabled = other === undefined;
      button.onclick = () => this.open(other);
    }
    if (!this.#dialog.open) this.#dialog.showModal();
    this.#showWaves(row);
  }

  #showSource(row) {
    const { sources, events, dim, colours, kinds } = this.#data;
    const [shares, errors] = [sources.shares[row], sources.errors[row]];
    const size = events.size.values[row];
    const power = size ? 3 * Math.floor(Math.log10(size) / 3) : 0;
    const form = size / 10 ** power < 10 ? ".3f" : size / 10 ** power < 100 ? ".2f" : ".1f";
    const text = (share) => formatted(share === null ? null : (share * size) / 10 ** power, form);
    const factor = power ? ["× 10", element("sup", {}, String(power)), " "] : [];
    this.#part("source").replaceChildren(
      element("caption", {}, ...factor, events.size.unit),
      ...sources.names.map((name, k) =>
        element(
          "tr",
          {},
          ...[name, text(shares[k]), `± ${text(errors[k])}`].map((cell) => element("td", {}, cell)),
        ),
      ),
    );
    const ball = this.#part("ball");
    if (ball) drawBeachball(ball, shares, dim, colours[kinds[row]]);
  }

  #showWaves(row) {
    const { records, events, units, motion } = this.#data;
    this.#waves ??= JSON.parse(document.getElementById("waves").textContent);
    const waves = this.#waves.found[records[row]];
    const isLost = this.#waves.lost.includes(records[row]);
    this.#part("waves").parentNode.hidden = !waves;
    this.#part("lost").hidden = !isLost;
    this.#part("left-out").hidden = Boolean(waves) || isLost;
    this.#part("label")?.replaceChildren(events.label.values[row]);
    if (!waves) return;
    const origin = waves.origins[Number(events.label.values[row].split(".").at(-1)) - 1];
    const { times, curves } = synthesised(waves);
    const x = times.map((time) => time - origin);
    const peaks = curves.map((pair) => Math.max(...pair.flat().map(Math.abs)));
    const traces = curves.flatMap((pair, k) =>
      pair.map((values, which) =>
        line(
          x,
          values.map((value) => (HALF_HEIGHT * value) / (peaks[k] || 1) - k),
          {
            name: which ? "fitted" : "recorded",
            line: which ? { color: "#a83800", width: 1 } : { color: "#9aa9b8", width: 2.6 },
            showlegend: k === 0,
          },
        ),
      ),
    );
    const levels = waves.channels.map((_, k) => -k);
    if (waves.picks.some((pick) => pick !== null)) {
      const marker = { symbol: "line-ns", size: 18, line: { color: "#0072b2", width: 1.5 } };
      const picks = waves.picks.map((pick) => (pick === null ? null : pick - origin));
      traces.push({ x: picks, y: levels, mode: "markers", name: "pick", marker, hoverinfo: "x" });
    }
    const annotations = levels.map((y, k) => ({
      text: `${formatted(waves.fits[k], ".0f")}%<br>${peaks[k].toExponential(1)}`,
      xref: "paper",
      x: 1,
      xanchor: "left",
      y,
      align: "left",
      showarrow: false,
      font: { size: 10 },
    }));
    const range = [Math.min(0, Math.max(x[0], -0.05 * x.at(-1))), x.at(-1)];
    const faded = {
      type: "rect",
      x0: waves.fading - origin,
      x1: x.at(-1),
      yref: "paper",
      y0: 0,
      y1: 1,
    };
    this.#part("motion").textContent = motion;
    this.#part("waves").style.height = `${90 + 34 * Math.max(levels.length, 4)}px`;
    plot(this.#part("waves"), traces, {
      xaxis: axis(`time after the origin time (${units.time})`, { range, zeroline: true }),
      yaxis: axis("", {
        tickvals: levels,
        ticktext: waves.channels.map(inert),
        range: [0.4 - levels.length, 0.6],
        showgrid: false,
        fixedrange: true,
      }),
      shapes: [{ ...faded, fillcolor: "#f5f6f8", line: { width: 0 }, layer: "below" }],
      margin: { l: 8, r: 50, t: 28, b: 8 },
      legend: {
        orientation: "h",
        x: 0,
        y: 1,
        yanchor: "bottom",
        itemclick: false,
        itemdoubleclick: false,
      },
      showlegend: true,
      uirevision: row + 1,
      annotations,
    });
  }
}
