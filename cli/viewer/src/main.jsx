// The viewer of `spanbus view`. It shows a list of traces, one trace, or a summary.
//
// All that comes from a log is untrusted. It reaches the page only as text, never as markup or
// as an address to load.
import { render } from "preact";
import { openSource } from "./data/source.js";
import { App } from "./frame/app.jsx";

render(<App source={openSource()} />, document.body);
