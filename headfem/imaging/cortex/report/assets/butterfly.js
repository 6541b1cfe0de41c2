// All channels over time, with a cursor. The curves are drawn once and kept.

function ticks(low, high, count) {
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = [1, 2, 5, 10].map((m) => m * power).find((size) => (high - low) / size <= count);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(10)));
}

class Butterfly {
  constructor(canvas, traces, channels) {
    Object.assign(this, { canvas, traces, pen: canvas.getContext("2d") });
    this.box = { left: 0.05 * canvas.width, right: 0.98 * canvas.width, top: 14, bottom: canvas.height - 44 };
    this.axes();
    this.curves(channels);
  }

  // The cap from above, nose up, in the colours of the curves.
  key(channels, { electrodes, radius }) {
    const { pen, box, canvas } = this;
    const size = 62, [x, y] = [box.left + size + 8, box.top + size];
    Object.assign(pen, { fillStyle: "#ffffffd0", font: "20px system-ui, sans-serif", textAlign: "center" });
    pen.fillRect(x - size, y - size, 2 * size, 2 * size);
    channels.forEach(({ colour }, i) => {
      pen.fillStyle = colour;
      pen.beginPath();
      pen.arc(x + (size * electrodes[3 * i]) / radius, y - (size * electrodes[3 * i + 1]) / radius, 3.5, 0, 2 * Math.PI);
      pen.fill();
    });
    pen.fillStyle = INK;
    pen.fillText("L", x - size + 6, y);
    pen.fillText("R", x + size - 6, y);
    this.kept = pen.getImageData(0, 0, canvas.width, canvas.height);
  }

  x(time) {
    const { box, traces: { times } } = this;
    return box.left + ((time - times[0]) / (times.at(-1) - times[0])) * (box.right - box.left);
  }

  y(value) {
    const { box, traces } = this;
    return (box.top + box.bottom) / 2 - (value / traces.limit) * ((box.bottom - box.top) / 2);
  }

  axes() {
    const { pen, box, traces } = this;
    Object.assign(pen, { font: "24px system-ui, sans-serif", textBaseline: "middle", textAlign: "center" });
    const mark = (value, unit, [x, y], line) => {
      pen.fillStyle = value === 0 ? "#9aa0a6" : "#eceef0";
      pen.fillRect(...line);
      pen.fillStyle = "#5d656d";
      pen.fillText(`${String(value).replace("-", "−")} ${unit}`, x, y);
    };
    for (const time of ticks(traces.times[0], traces.times.at(-1), 10)) {
      const x = this.x(time);
      mark(time, traces.time_unit, [x, box.bottom + 24], [x - 1, box.top, 2, box.bottom - box.top]);
    }
    pen.textAlign = "right";
    for (const value of ticks(-traces.limit, traces.limit, 6)) {
      const y = this.y(value);
      mark(value, traces.unit, [box.left - 10, y], [box.left, y - 1, box.right - box.left, 2]);
    }
  }

  curves(channels) {
    const { pen, traces: { times, values, power } } = this;
    const trace = (curve) => {
      pen.beginPath();
      curve.forEach((value, i) => pen.lineTo(this.x(times[i]), this.y(value)));
    };
    channels.forEach((channel, k) => {
      trace(values.subarray(k * times.length, (k + 1) * times.length));
      Object.assign(pen, { strokeStyle: channel.colour, lineWidth: 1.4 });
      pen.stroke();
    });
    trace(power);
    Object.assign(pen, { strokeStyle: INK, fillStyle: "#22262b30", lineWidth: 3 });
    pen.stroke();
    pen.lineTo(this.box.right, this.y(0));
    pen.lineTo(this.box.left, this.y(0));
    pen.fill();
  }

  draw(sample) {
    const { pen, box } = this;
    pen.putImageData(this.kept, 0, 0);
    pen.fillStyle = "#e08a00";
    pen.fillRect(this.x(this.traces.times[sample]) - 2, box.top, 4, box.bottom - box.top);
  }

  sampleAt(x) {
    const gaps = this.traces.times.map((time) => Math.abs(this.x(time) - x));
    return gaps.indexOf(Math.min(...gaps));
  }
}
