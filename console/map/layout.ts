/** Places nodes so that distance on the page follows distance in hops, and no two labels overlap. */

export interface Point {
  x: number;
  y: number;
}

export interface Layout {
  readonly points: ReadonlyMap<string, Point>;
  readonly width: number;
  readonly height: number;
}

/** The room of one node and its label. */
const BOX = { x: 100, y: 48 };
const ROUNDS = 40;

export function layOut(
  names: readonly string[],
  links: readonly (readonly string[])[],
  pageWidth: number,
): Layout {
  const points = levelled(byStress(hopsBetween(names, links)));
  const width = Math.max(pageWidth, Math.ceil(Math.sqrt(names.length)) * BOX.x);
  const height = Math.max(
    names.length > 2 ? 380 : 160,
    Math.ceil((2.1 * names.length * BOX.x * BOX.y) / width),
  );
  for (const [axis, size] of [
    ["x", width],
    ["y", height],
  ] as const) {
    const [least, most] = [
      Math.min(...points.map((point) => point[axis])),
      Math.max(...points.map((point) => point[axis])),
    ];
    // A small network is not stretched to the edges.
    const span = Math.min(size - 1.4 * BOX[axis], (most - least) * 300);
    for (const point of points)
      point[axis] = size / 2 + span * ((point[axis] - least) / (most - least || 1) - 0.5);
  }
  pushApart(points, { x: width, y: height });
  return { points: new Map(names.map((name, i) => [name, points[i] as Point])), width, height };
}

function hopsBetween(names: readonly string[], links: readonly (readonly string[])[]): number[][] {
  const index = new Map(names.map((name, i) => [name, i]));
  const neighbours = names.map((): number[] => []);
  for (const ends of links) {
    const [a = -1, b = -1] = ends.map((end) => index.get(end));
    neighbours[a]?.push(b);
    neighbours[b]?.push(a);
  }
  const reach = names.map((_, start) => {
    const hops = new Map([[start, 0]]);
    for (const [node, count] of hops)
      for (const next of neighbours[node] ?? []) if (!hops.has(next)) hops.set(next, count + 1);
    return hops;
  });
  const apart = 1 + Math.max(0, ...reach.map((hops) => Math.max(...hops.values())));
  return reach.map((hops) => names.map((_, i) => hops.get(i) ?? apart));
}

/** Stochastic gradient descent on stress (Zheng, Pawar and Goodman, 2018), seeded so that the map holds still. */
function byStress(hops: readonly number[][]): Point[] {
  let seed = 1;
  const random = (): number => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed / 2_147_483_647;
  };
  const count = hops.length;
  const points = hops.map(() => ({ x: random(), y: random() }));
  const firstStep = Math.max(1, ...hops.map((row) => Math.max(...row))) ** 2;
  for (let round = 0; round < ROUNDS; round++) {
    const step = firstStep * (0.01 / firstStep) ** (round / (ROUNDS - 1));
    for (let move = 0; move < Math.min(100_000, count * count + 50); move++) {
      const [i, j] = [Math.floor(random() * count), Math.floor(random() * count)];
      const [a, b, wanted] = [points[i], points[j], hops[i]?.[j]];
      if (!a || !b || !wanted) continue;
      const [dx, dy] = [a.x - b.x, a.y - b.y];
      const pull = (Math.min(1, step / wanted ** 2) * (1 - wanted / (Math.hypot(dx, dy) || 1e-6))) / 2;
      [a.x, a.y, b.x, b.y] = [a.x - pull * dx, a.y - pull * dy, b.x + pull * dx, b.y + pull * dy];
    }
  }
  return points;
}

/** Turns the drawing so that the first node and the one farthest from it lie left and right. */
function levelled(points: readonly Point[]): Point[] {
  const farthestFrom = (from: Point): Point =>
    points.reduce(
      (far, point) =>
        Math.hypot(point.x - from.x, point.y - from.y) > Math.hypot(far.x - from.x, far.y - from.y)
          ? point
          : far,
      from,
    );
  const right = farthestFrom(points[0] ?? { x: 0, y: 0 });
  const left = farthestFrom(right);
  const angle = Math.atan2(right.y - left.y, right.x - left.x);
  return points.map(({ x, y }) => ({
    x: x * Math.cos(angle) + y * Math.sin(angle),
    y: y * Math.cos(angle) - x * Math.sin(angle),
  }));
}

function pushApart(points: readonly Point[], size: Point): void {
  for (
    let round = 0, isCrowded = true;
    isCrowded && round < 4e7 / points.length ** 2 && round < 2000;
    round++
  ) {
    isCrowded = false;
    for (const [i, a] of points.entries()) {
      for (const b of points.slice(i + 1)) {
        const [dx, dy] = [(a.x - b.x) / BOX.x, (a.y - b.y) / BOX.y];
        if (Math.abs(dx) >= 1 || Math.abs(dy) >= 1) continue;
        isCrowded = true;
        const angle = dx || dy ? Math.atan2(dy, dx) : i;
        const push = (1.05 - Math.max(Math.abs(dx), Math.abs(dy))) / 2;
        const [x, y] = [push * BOX.x * Math.cos(angle), push * BOX.y * Math.sin(angle)];
        [a.x, a.y, b.x, b.y] = [a.x + x, a.y + y, b.x - x, b.y - y];
      }
      for (const axis of ["x", "y"] as const)
        a[axis] = Math.min(size[axis] - 0.7 * BOX[axis], Math.max(0.55 * BOX[axis], a[axis]));
    }
  }
}
