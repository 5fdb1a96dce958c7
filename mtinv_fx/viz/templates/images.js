// Sections through the specimen, and the tomographic images on them.

const SECTION_PIXELS = 70; // along the longest side

function bytesOf(text, Kind) {
  return new Kind(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

const evenly = (first, last, count) =>
  Array.from({ length: count }, (_, index) => first + ((last - first) * index) / (count - 1));

/** In 3D, upright through the body's middle at `azimuth` degrees from x. In 2D, the body. */
class Section {
  constructor({ dim, body }, azimuth) {
    this.dim = dim;
    this.middle = body.bounds.map(([low, high]) => (low + high) / 2);
    this.cos = Math.cos((azimuth * Math.PI) / 180);
    this.sin = Math.sin((azimuth * Math.PI) / 180);
  }

  /** Right, up and depth of the points whose coordinates are the lists `x`, `y` and `z`. */
  project([x, y, z]) {
    if (this.dim === 2) return [x, y, x.map(() => 0)];
    const along = (a, b) =>
      x.map((_, i) =>
        x[i] === null ? null : a * (x[i] - this.middle[0]) + b * (y[i] - this.middle[1]),
      );
    return [along(this.cos, this.sin), z, along(-this.sin, this.cos)];
  }

  /** Where it meets the body's facets: the lists right and up of a line with gaps. */
  outline({ points, facets }) {
    const [right, up, depth] = this.project(points);
    const crossings = (facet, values) =>
      facet.flatMap((a, k) => {
        const b = facet[(k + 1) % facet.length];
        if (this.dim === 2) return values[a];
        if (depth[a] > 0 === depth[b] > 0) return [];
        return values[a] + ((values[b] - values[a]) * depth[a]) / (depth[a] - depth[b]);
      });
    const cut = facets.filter((facet) => crossings(facet, up).length);
    return [right, up].map((values) => cut.flatMap((facet) => [...crossings(facet, values), null]));
  }

  point(right, up) {
    if (this.dim === 2) return [right, up];
    return [this.middle[0] + right * this.cos, this.middle[1] + right * this.sin, up];
  }
}

class Images {
  constructor(images) {
    Object.assign(this, images);
  }

  /** The latest survey at `time`, or else the first. */
  surveyAt(time) {
    return this.surveys.findLast((survey) => survey.time <= time) ?? this.surveys[0];
  }

  /** One speed on a `section`, in rows from the bottom. Outside the specimen it is null. */
  cut(section, survey, field) {
    const ends = this.origin.map((x, k) => [x, x + this.spacing[k] * (this.shape[k] - 1)]);
    const reach = Math.hypot(...ends.slice(0, 2).map(([low, high]) => high - low)) / 2;
    const sides = section.dim === 2 ? ends : [[-reach, reach], ends[2]];
    const pixel = Math.max(...sides.map(([low, high]) => high - low)) / SECTION_PIXELS;
    const [right, up] = sides.map(([a, b]) => evenly(a, b, 2 + Math.round((b - a) / pixel)));
    const points = up.map((v) => right.map((u) => section.point(u, v)));
    const sampled = (packed) => {
      const nodes = bytesOf(packed, Uint8Array);
      return points.map((row) => row.map((point) => this.#between(nodes, point) / 255));
    };
    const [shares, filled, resolution] = [survey.speeds[field], this.filled, survey.resolution].map(
      sampled,
    );
    const [low, high] = this.ranges[field];
    const speeds = shares.map((row, j) =>
      row.map((share, i) => (filled[j][i] >= 0.45 ? low + share * (high - low) : null)),
    );
    const isResolved = resolution.map((row) => row.map((share) => share >= this.resolved));
    return { right, up, points, speeds, isResolved, low, high, time: survey.time };
  }

  /** Linear along each axis between the lattice's `nodes`, and NaN beyond them. */
  #between(nodes, point, axis = 0, offset = 0) {
    if (axis === point.length) return nodes[offset];
    const count = this.shape[axis];
    const place = (point[axis] - this.origin[axis]) / this.spacing[axis];
    if (place < -1e-6 || place > count - 1 + 1e-6) return NaN;
    const below = Math.max(Math.min(Math.floor(place), count - 2), 0);
    const at = (node) =>
      this.#between(nodes, point, axis + 1, offset * count + Math.min(node, count - 1));
    return (below + 1 - place) * at(below) + (place - below) * at(below + 1);
  }
}
