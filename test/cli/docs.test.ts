import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../harness/command.ts";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const PAGES = [...readdirSync(ROOT), ...readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`)].filter(
  (path) => path.endsWith(".md"),
);

test("every test that the conformance table names exists", () => {
  const rows = [...read("docs/conformance.md").matchAll(/\| `([\w/]+\.test\.ts)` \| (.+) \|/g)];
  expect(rows.length).toBeGreaterThan(20);
  expect(rows.filter(([, file, name]) => !read(`test/${file}`).includes(name)).map(([row]) => row)).toEqual(
    [],
  );
});

test("every link in the docs leads to a file, and to a heading if it names one", () => {
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      return existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor))
        ? []
        : [`${page} ${link}`];
    }),
  );
  expect(broken).toEqual([]);
});

test("every source path that the docs name exists", () => {
  const SOURCE_PATH =
    /`((?:core|src|durable-objects|hsm-bridge|cli|console|test|chaos|bench|deploy)\/[\w./-]*)`/g;
  const named = PAGES.flatMap((page) => [...read(page).matchAll(SOURCE_PATH)].map(([, path]) => path));
  expect(named.length).toBeGreaterThan(20);
  expect(named.filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
});
