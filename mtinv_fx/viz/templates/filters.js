// The controls, and which events they let through. They are the page's only state.

const PLAY_STEPS = 40;
const PLAY_PAUSE = 200; // ms

class Filters {
  #form;
  #data;
  #sortedTimes;
  #sortedSizes;
  #texts = null;
  #playing = null;

  /** `onChange()` is called after every change, and when the page is shown again. */
  constructor(form, data, onChange) {
    this.#form = form;
    this.#data = data;
    this.#sortedTimes = Float64Array.from(data.times).sort();
    this.#sortedSizes = Float64Array.from(data.events.size.values).sort();
    const changed = (event) => {
      this.#keepInOrder(event?.target);
      history.replaceState(
        this.#controls.map((each) => [each.value, each.checked]),
        "",
      );
      onChange();
    };
    // Some controls stand beside the plots, outside the form that they belong to.
    for (const control of this.#controls) control.addEventListener("input", changed);
    form.onsubmit = (event) => event.preventDefault();
    form.onreset = () => setTimeout(changed);
    form.elements.play?.addEventListener("click", () => this.#play(changed));
    addEventListener("pageshow", () => {
      this.#restore(history.state);
      onChange();
    });
  }

  get #controls() {
    return [...this.#form.elements].filter((each) => each.matches("input, select"));
  }

  value(name) {
    return this.#form.elements[name]?.value;
  }

  initial(name) {
    return this.#form.elements[name].defaultValue;
  }

  /** The first and the last time. The sliders step by events, so that pauses take no room. */
  get span() {
    const at = (name, unset) => {
      const slider = this.#form.elements[name];
      const isSet = slider && slider.value !== slider.defaultValue;
      return isSet ? this.#sortedTimes[slider.value] : unset;
    };
    return [at("start", -Infinity), at("end", Infinity)];
  }

  /** A flag for each event. It also writes the sliders' values beside them. */
  apply() {
    const { events, times } = this.#data;
    const [start, end] = this.span;
    const least = this.#sortedSizes[this.value("least") ?? 0];
    const verdicts = { reliable: ["yes"], located: ["yes", "place"], unreliable: ["place", "no"] };
    const wanted = verdicts[this.value("only")];
    const unwanted = this.#controls.filter((c) => c.name === "class" && !c.checked);
    const classes = unwanted.map((box) => box.value);
    const terms = this.value("text").toLowerCase().split(/\s+/).filter(Boolean);
    const shown = Uint8Array.from(
      times,
      (time, row) =>
        time >= start &&
        time <= end &&
        events.size.values[row] >= least &&
        (!wanted || wanted.includes(events.reliable.values[row])) &&
        !classes.includes(events.class?.values[row]) &&
        terms.every((term) => this.#textOf(row).includes(term)),
    );
    this.#say("start", () => this.#time("start"));
    this.#say("end", () => this.#time("end"));
    this.#say("least", () => `${formatted(least, ".3g")} ${events.size.unit}`);
    this.#say("azimuth", () => `${this.value("azimuth")}°`);
    return shown;
  }

  #time(name) {
    const { unit } = this.#data.clock;
    const time = this.#sortedTimes[this.value(name)];
    const range = this.#sortedTimes.at(-1) - this.#sortedTimes[0];
    const decimals = Math.min(Math.max(3 - Math.floor(Math.log10(range)), 0), 7);
    return unit === "record" ? `record ${time}` : `${time.toFixed(decimals)} ${unit}`;
  }

  #say(name, text) {
    const output = this.#form.elements[name]?.parentNode.querySelector("output");
    if (output) output.value = text();
  }

  #textOf(row) {
    this.#texts ??= Object.values(this.#data.events).filter((each) => each.listed && !each.form);
    return this.#texts
      .map(({ values }) => values[row])
      .join(" ")
      .toLowerCase();
  }

  /** One end of the span pushes the other. */
  #keepInOrder(moved) {
    const { start, end } = this.#form.elements;
    if (start && start.valueAsNumber > end.valueAsNumber) {
      (moved === end ? start : end).value = (moved === end ? end : start).value;
    }
  }

  #restore(state) {
    if (state?.length !== this.#controls.length) return;
    this.#controls.forEach((each, index) => ([each.value, each.checked] = state[index]));
  }

  /** Runs the end of the span through the test, or stops it. */
  #play(changed) {
    const { start, end, play } = this.#form.elements;
    const stop = () => {
      clearTimeout(this.#playing);
      [this.#playing, play.textContent] = [null, "Play"];
    };
    const step = () => {
      end.valueAsNumber += Math.ceil(end.max / PLAY_STEPS);
      changed();
      if (end.value === end.max) stop();
      else this.#playing = setTimeout(step, PLAY_PAUSE);
    };
    if (this.#playing) return stop();
    if (end.value === end.max) end.value = start.value;
    play.textContent = "Pause";
    step();
  }
}
