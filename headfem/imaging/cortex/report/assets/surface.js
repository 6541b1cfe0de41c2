// A map on a surface, on a plain canvas: remote desktops and clusters often have no WebGL.

const INK = "#22262b";
const GREY = [188, 188, 188];
const LIGHT = [-0.25, 0.35, 0.903];
const BANDS = 12; // between contour lines, over the whole colour scale of a potential

// Rows that point right, up and at the viewer, in RAS. Angles are in degrees.
function camera([azimuth, elevation]) {
  const [a, e] = [azimuth, elevation].map((angle) => (angle * Math.PI) / 180);
  const { sin, cos } = Math;
  return [
    [-cos(a), sin(a), 0],
    [-sin(e) * sin(a), -sin(e) * cos(a), cos(e)],
    [cos(e) * sin(a), cos(e) * cos(a), sin(e)],
  ];
}

const along = (row, array, i) => row[0] * array[3 * i] + row[1] * array[3 * i + 1] + row[2] * array[3 * i + 2];

// Which triangle each pixel shows, and where in it. Maps on one surface share this.
class Raster {
  constructor(surface, width, height) {
    Object.assign(this, { surface, width, height });
    this.corners = Int32Array.from(surface.triangles);
    this.triangle = new Int32Array(width * height);
    for (const name of ["depth", "v", "w"]) this[name] = new Float32Array(width * height);
    this.folds = surface.folds && new Raster(surface.folds, width, height);
  }

  // Points as pixel columns, pixel rows, and heights towards the viewer in the same unit.
  project(points) {
    const zoom = (0.45 * this.height) / this.surface.radius;
    const offsets = [this.width / 2, this.height / 2, 0];
    return this.rows.map((row, axis) => {
      const result = new Float32Array(points.length / 3);
      const scale = axis === 1 ? -zoom : zoom;
      for (let i = 0; i < result.length; i++) result[i] = offsets[axis] + scale * along(row, points, i);
      return result;
    });
  }

  turn(rows) {
    if (rows === this.rows) return;
    this.rows = rows;
    const { corners, triangle, depth, width, height } = this;
    const [x, y, z] = this.project(this.surface.points);
    const light = [0, 1, 2].map((j) => LIGHT[0] * rows[0][j] + LIGHT[1] * rows[1][j] + LIGHT[2] * rows[2][j]);
    this.shade = x.map((_, i) => 0.66 + 0.34 * Math.max(along(light, this.surface.normals, i), 0) ** 0.8);
    this.surface.brightness?.forEach((share, i) => (this.shade[i] *= share));
    this.folds?.turn(rows);
    triangle.fill(-1);
    depth.fill(-Infinity);
    for (let t = 0; t < corners.length; t += 3) {
      const a = corners[t], b = corners[t + 1], c = corners[t + 2];
      const bx = x[b] - x[a], by = y[b] - y[a], cx = x[c] - x[a], cy = y[c] - y[a];
      const area = bx * cy - by * cx;
      if (area >= 0) continue; // it faces away, since rows count downwards
      const left = Math.max(Math.ceil(Math.min(x[a], x[b], x[c])), 0);
      const right = Math.min(Math.max(x[a], x[b], x[c]), width - 1);
      const bottom = Math.min(Math.max(y[a], y[b], y[c]), height - 1);
      for (let row = Math.max(Math.ceil(Math.min(y[a], y[b], y[c])), 0); row <= bottom; row++) {
        for (let column = left; column <= right; column++) {
          const dx = column - x[a], dy = row - y[a];
          const v = (dx * cy - dy * cx) / area, w = (dy * bx - dx * by) / area;
          if (v < -1e-6 || w < -1e-6 || v + w > 1 + 1e-6) continue;
          const pixel = row * width + column;
          const here = z[a] + v * (z[b] - z[a]) + w * (z[c] - z[a]);
          if (here <= depth[pixel]) continue;
          depth[pixel] = here;
          triangle[pixel] = t;
          this.v[pixel] = v;
          this.w[pixel] = w;
        }
      }
    }
  }

  read(values, pixel) {
    const t = this.triangle[pixel], first = values[this.corners[t]];
    return first + this.v[pixel] * (values[this.corners[t + 1]] - first)
      + this.w[pixel] * (values[this.corners[t + 2]] - first);
  }

  inMni(pixel, transform) {
    const point = [0, 1, 2].map((k) => this.read(this.surface.points.filter((_, i) => i % 3 === k), pixel));
    const millimetres = transform.slice(0, 3).map((row) => Math.round(1000 * (along(row, point, 0) + row[3])));
    return `(${millimetres.join(", ").replaceAll("-", "−")})`;
  }

  says(pixel) {
    return this.triangle[pixel] >= 0 && this.read(this.surface.covered, pixel) >= 0.5;
  }
}

class SurfaceMap {
  constructor(figure, map, raster, colours) {
    Object.assign(this, { figure, map, raster, colours });
    this.canvas = figure.querySelector(".surface");
    this.pen = this.canvas.getContext("2d", { willReadFrequently: true }); // keep it off the GPU
    this.picture = this.pen.createImageData(raster.width, raster.height);
    this.bands = new Int16Array(raster.width * raster.height);
    const bar = new ImageData(256, 1);
    colours.forEach((colour, i) => bar.data.set([...colour, 255], 4 * i));
    figure.querySelector(".scale canvas").getContext("2d").putImageData(bar, 0, 0);
  }

  draw(state) {
    this.raster.turn(state.rows);
    this.values = valuesAt(this.map.series, state.sample);
    let [low, high] = this.map.limits;
    if (state.rescale && this.map.series.samples > 1) {
      const { covered } = this.raster.surface;
      high = this.values.reduce((most, v, i) => (covered[i] >= 0.5 ? Math.max(most, Math.abs(v)) : most), 0) || high;
      low = -high;
    }
    this.figure.querySelector(".low").textContent = short(low);
    this.figure.querySelector(".high").textContent = `${short(high)} ${this.map.unit}`;
    this.paint(low, high, state.folds && this.raster.folds);
    if (this.figure.id === "cortex") this.dipoles(state.dipoles);
    this.electrodes(state);
    this.compass(state.rows);
  }

  paint(low, high, folds) {
    const { raster, bands, colours, values } = this;
    const rgba = this.picture.data.fill(0);
    bands.fill(-1);
    for (let pixel = raster.width; pixel < bands.length; pixel++) {
      if (raster.triangle[pixel] < 0) continue;
      const lit = folds && folds.triangle[pixel] >= 0 ? folds : raster;
      let colour = GREY, shade = lit.read(lit.shade, pixel);
      if (raster.says(pixel)) {
        const share = Math.min(Math.max((raster.read(values, pixel) - low) / (high - low), 0), 0.9999);
        colour = colours[Math.floor(256 * share)];
        let band = Math.floor(BANDS * share);
        if (band === BANDS / 2) band--; // no line at zero, where it would wander
        const before = bands[pixel - 1], above = bands[pixel - raster.width];
        const edge = (before >= 0 && before !== band) || (above >= 0 && above !== band);
        if (edge && low < 0) shade *= 0.72;
        bands[pixel] = band;
      }
      for (let j = 0; j < 3; j++) rgba[4 * pixel + j] = colour[j] * shade;
      rgba[4 * pixel + 3] = 255;
    }
    this.pen.putImageData(this.picture, 0, 0);
  }

  // Each dipole shows through the cortex, with the outline of its ellipsoid.
  dipoles(dipoles) {
    const { pen, raster } = this;
    Object.assign(pen, { font: "bold 24px system-ui, sans-serif", textAlign: "center", lineWidth: 3 });
    dipoles.forEach(({ position, axes, colour }, j) => {
      const [[x], [y]] = raster.project(position);
      const [u, v] = raster.project(axes.flat()).map((ends, k) => ends.map((end) => end - [raster.width, raster.height, 0][k] / 2));
      const [a, b, c] = [along(u, u, 0), along(u, v, 0), along(v, v, 0)];
      const split = Math.hypot((a - c) / 2, b);
      const [long, narrow] = [split, -split].map((part) => Math.sqrt(Math.max((a + c) / 2 + part, 0)));
      Object.assign(pen, { strokeStyle: "white", fillStyle: `${colour}70` });
      pen.beginPath();
      pen.ellipse(x, y, long, narrow, Math.atan2(2 * b, a - c) / 2, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
      pen.fillStyle = INK;
      pen.strokeText(j + 1, x, y);
      pen.fillText(j + 1, x, y);
    });
  }

  electrodes({ dots, names, channels }) {
    const { pen, raster } = this;
    const [x, y, z] = raster.project(raster.surface.electrodes);
    const inFront = (i) => !(raster.depth[Math.round(y[i]) * raster.width + Math.round(x[i])] > z[i] + 40);
    const marked = this.figure.id !== "cortex" || names; // the restored map is left bare
    this.dots = channels.map((channel, i) => ({ ...channel, x: x[i], y: y[i] })).filter((_, i) => inFront(i));
    Object.assign(pen, { strokeStyle: "white", font: "19px system-ui, sans-serif", textAlign: "center" });
    for (const dot of marked ? this.dots : []) {
      pen.fillStyle = dot.suspect ? "#e08a00" : INK;
      if (dots) {
        pen.lineWidth = 1.5;
        pen.beginPath();
        pen.arc(dot.x, dot.y, dot.suspect ? 9 : channels.length > 100 ? 4 : 5.5, 0, 2 * Math.PI);
        pen.fill();
        pen.stroke();
      }
      if (names) {
        pen.lineWidth = 3;
        pen.strokeText(dot.name, dot.x, dot.y - 16);
        pen.fillText(dot.name, dot.x, dot.y - 16);
      }
    }
  }

  // L, R and the nose, wherever those directions lie across the view.
  compass(rows) {
    const { pen, raster } = this;
    Object.assign(pen, { fillStyle: INK, lineWidth: 4, font: "26px system-ui, sans-serif", textBaseline: "middle" });
    for (const [name, axis, sign] of [["L", 0, -1], ["R", 0, 1], ["nose", 1, 1]]) {
      const [x, y, z] = rows.map((row) => sign * row[axis]);
      if (Math.abs(z) > 0.75) continue;
      const reach = (0.48 * raster.height) / Math.hypot(x, y);
      const place = [raster.width / 2 + 1.05 * reach * x, raster.height / 2 - reach * y];
      pen.strokeText(name, ...place);
      pen.fillText(name, ...place);
    }
  }

  // In words, what lies under a point of the canvas.
  describe(x, y, std, toMni) {
    const pixel = Math.round(y) * this.raster.width + Math.round(x);
    if (!(this.raster.triangle[pixel] >= 0)) return "";
    const dot = this.dots.find((near) => Math.hypot(near.x - x, near.y - y) < 14);
    const place = `${toMni ? `MNI ${this.raster.inMni(pixel, toMni)} ` : ""}${dot ? `${dot.name}: ` : ""}`;
    if (!this.raster.says(pixel)) return `${place}not under the cap`;
    const value = `${place}${short(this.raster.read(this.values, pixel))} ${this.map.unit}`;
    return std ? `${value}, standard deviation ${short(this.raster.read(std.values, pixel))} ${std.map.unit}` : value;
  }
}
