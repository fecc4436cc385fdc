// Bundles `src` into `dist`, which is committed so that installing the command needs no Node.
// With `--check`, it writes nothing, and fails if `dist` is out of date.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const here = fileURLToPath(new URL(".", import.meta.url));
const preactLicence = readFileSync(new URL("../../node_modules/preact/LICENSE", import.meta.url), "utf8");

const { outputFiles } = await build({
  absWorkingDir: here,
  entryPoints: [
    { in: "src/main.jsx", out: "viewer" },
    { in: "src/styles/index.css", out: "viewer" },
  ],
  outdir: "dist",
  bundle: true,
  minify: true,
  target: ["chrome123", "firefox120", "safari17.5"],
  banner: { js: `/*! Built from cli/viewer/src. It includes Preact:\n\n${preactLicence}*/` },
  write: false,
});

for (const file of outputFiles) {
  // The command puts each file inside an element of the page, which these would end or confuse.
  if (/<\/script|<\/style|<!--/i.test(file.text)) {
    throw new Error(`${file.path} cannot be put inside a page`);
  }
  if (!process.argv.includes("--check")) {
    mkdirSync(`${here}dist`, { recursive: true });
    writeFileSync(file.path, file.text);
  } else if (readFileSync(file.path, "utf8") !== file.text) {
    console.error(`${file.path} is out of date: run \`e2e/viewer/run build\``);
    process.exitCode = 1;
  }
}
