// The arrays that packing.py wrote.

// Integers, as deflated planes of bytes in base 64, times their step.
async function unpack({ bytes, step }) {
  const deflated = Uint8Array.from(atob(bytes), (letter) => letter.charCodeAt(0));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const n = planes.length / 3;
  const values = new Float32Array(n);
  for (let i = 0; i < n; i++) {
    const code = planes[i] | (planes[n + i] << 8) | (planes[2 * n + i] << 16);
    values[i] = ((code >> 1) ^ -(code & 1)) * step;
  }
  return values;
}

// Replace every packed array in a tree of plain values.
async function unpackAll(tree) {
  if (tree === null || typeof tree !== "object") return tree;
  if ("bytes" in tree && "step" in tree) return unpack(tree);
  for (const key of Object.keys(tree)) tree[key] = await unpackAll(tree[key]);
  return tree;
}

// One sample of a series: the sum over its components of pattern × course.
function valuesAt({ patterns, courses, points, samples }, sample) {
  const values = new Float32Array(points);
  for (let k = 0; k < courses.length / samples; k++) {
    const weight = courses[k * samples + Math.min(sample, samples - 1)];
    for (let i = 0; i < points; i++) values[i] += weight * patterns[k * points + i];
  }
  return values;
}

const short = (value) => String(Number(value.toPrecision(3))).replace("-", "−");
