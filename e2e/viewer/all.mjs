// Every test of the viewer, in one process so that they share a browser.
import { after } from "node:test";
import "./agent.mjs";
import "./waterfall.mjs";
import "./reading.mjs";
import "./finding.mjs";
import "./live.mjs";
import "./hostile.mjs";
import "./large.mjs";
import { closeBrowser } from "./viewer.mjs";

after(closeBrowser);
