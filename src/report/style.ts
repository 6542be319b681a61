import { html } from './markup.js';

/** The style sheet of the HTML report. */
export const STYLE = html`<style>
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --ink: #1b2029; --soft: #5c6675; --rule: #e1e4ea;
  --blue: #3d7ad6; --amber: #e59a12; --red: #d2403a }
@media (prefers-color-scheme: dark) { :root { --page: #0f1217; --card: #181c24; --ink: #e7eaf0; --soft: #9aa4b4;
  --rule: #2b313d; --blue: #5b94e8; --amber: #e8ac3c; --red: #f0675f } }
.ok, .limit { --tone: var(--blue) } .refused, .pause { --tone: var(--amber) } .failed, .outage { --tone: var(--red) }
.pace { --tone: #27a69a } .backoff { --tone: #d873b0 } .slots { --tone: #8f6fdb } .auth { --tone: #9b7b55 }
.output { --tone: #6aa84f } .pending { --tone: #5bb3d9 } .running { --tone: #7d8898 } .idle { --tone: #7d889855 }
* { box-sizing: border-box; min-width: 0 }
body { margin: 0 auto; max-width: 1040px; padding: 28px 20px; background: var(--page); color: var(--ink);
  font: 14px/1.5 system-ui, sans-serif; font-variant-numeric: tabular-nums; overflow-wrap: anywhere }
main { display: grid; gap: 14px }
h1 { margin: 2px 0 4px; font-size: 26px; line-height: 1.25 }
h2 { margin: 0 0 10px; font-size: 15px }
h3 { margin: 16px 0 4px; font-size: 13px; color: var(--soft) }
h2 + h3 { margin-top: 0 }
p, dl, dd, ul { margin: 0; padding: 0; list-style: none }
header p { font-size: 15px }
code { font: 12.5px/1.5 ui-monospace, Menlo, Consolas, monospace }
small, dt, th, .note, header .note { color: var(--soft); font-size: 12.5px; font-weight: normal }
.stop { margin-top: 10px; padding: 6px 12px; border-left: 3px solid var(--red); background: var(--card) }
section, .tiles div { padding: 16px 18px; border: 1px solid var(--rule); border-radius: 8px; background: var(--card) }
.tiles { display: flex; flex-wrap: wrap; gap: 14px }
.tiles div { flex: 1 1 140px; padding: 10px 18px }
.tiles b { display: block; font-size: 21px; line-height: 1.3 }
.pair { display: grid; gap: 14px; grid-template-columns: repeat(auto-fit, minmax(min(100%, 360px), 1fr)) }
svg { display: block; width: 100%; overflow: visible }
svg.starts { width: calc(100% - 38px); margin: -10px 0 6px 38px }
rect { fill: var(--tone) } .shade { opacity: .15 } .bar:hover { opacity: .75 }
text { fill: var(--soft); font-size: 12px }
text.strong { fill: var(--ink); paint-order: stroke; stroke: var(--card); stroke-width: 3px }
.grid { stroke: var(--rule) } .allowed { stroke: var(--ink); stroke-width: 1.5; stroke-dasharray: 5 4 }
.legend { display: flex; flex-wrap: wrap; gap: 0 14px }
i { display: inline-block; width: 10px; height: 10px; margin-right: 5px; border-radius: 2px; background: var(--tone) }
.time li { display: grid; grid-template-columns: 112px 1fr 62px 40px; gap: 8px; align-items: center; padding: 2px 0 }
.time i { height: 14px; min-width: 2px } .time span ~ span { text-align: right }
.marks { display: flex; justify-content: space-between; margin-bottom: 10px } .marks dd { font-weight: 600 }
.counts > li { display: grid; grid-template-columns: 64px 1fr; gap: 10px; padding: 3px 0 }
.counts b { text-align: right } .counts li li { margin-top: 4px; padding-left: 10px; border-left: 2px solid var(--rule) }
.counts li li > code { display: block; color: var(--soft) }
.advice li { display: flex; flex-wrap: wrap; gap: 2px 12px; align-items: baseline; padding: 3px 0 }
.advice code { padding: 2px 8px; border: 1px solid var(--rule); border-radius: 5px; background: var(--page); font-weight: 600 }
.wide { overflow-x: auto }
table { width: 100%; border-collapse: collapse }
th, td { padding: 5px 0 5px 14px; text-align: right; white-space: nowrap } td { border-top: 1px solid var(--rule) }
tr > :first-child { min-width: 190px; padding-left: 0; text-align: left; white-space: normal }
@media (max-width: 520px) { body { padding: 18px 10px } h1 { font-size: 21px } section { padding: 14px 12px }
  .tiles div { padding: 8px 12px } .counts > li { grid-template-columns: 48px 1fr }
  thead { display: none } tr { display: grid; grid-template-columns: repeat(4, 1fr); margin-bottom: 8px }
  tr > :first-child { grid-column: 1 / -1; font-weight: 600 } td + td { padding: 2px 0; border: 0; text-align: left }
  td + td::before { content: attr(data-name); display: block; color: var(--soft); font-size: 12px } }
</style>`;
