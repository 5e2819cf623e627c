"""The look of the page."""

STYLE = """
:root { --bad: #b3261e; --check: #9a5b00; --good: #16703f; --note: #4a5a70; --faint: #5d6672;
  --rule: #dfe3e8; }
* { box-sizing: border-box; }
body { margin: 0 auto; max-width: 1240px; padding: 24px clamp(12px, 3vw, 32px) 48px; background: #fff;
  color: #1c2128; font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0 0 4px; font-size: clamp(20px, 3vw, 28px); line-height: 1.25; color: var(--tone); }
h2 { margin: 44px 0 10px; padding-bottom: 4px; font-size: 21px; border-bottom: 1px solid var(--rule); }
h2 small { font-size: 15px; font-weight: 400; color: var(--faint); }
h3 { margin: 24px 0 8px; font-size: 16px; }
p { margin: 6px 0; max-width: 78ch; }
a { color: #005a96; }
.faint { color: var(--faint); font-size: 14px; max-width: none; }
.bad { --tone: var(--bad); --tint: #fcefee; }
.check { --tone: var(--check); --tint: #fdf5e4; }
.good { --tone: var(--good); --tint: #ecf7f0; }
.note { --tone: var(--note); --tint: #f0f3f7; }
header { margin: 10px 0 14px; padding: 18px 20px 12px; background: var(--tint);
  border-left: 5px solid var(--tone); }
header p { max-width: none; }
ul { margin: 0; padding: 0; list-style: none; }
li { display: grid; grid-template-columns: 66px minmax(0, 100ch); gap: 10px; align-items: baseline;
  margin: 9px 0; }
.badge { padding: 1px 0; border-radius: 4px; background: var(--tint); color: var(--tone); font-size: 12px;
  font-weight: 600; text-align: center; }
.scroll { overflow-x: auto; max-width: 100%; margin: 8px 0;
  background: linear-gradient(to left, #fff 50%, #fff0) right / 40px 100% no-repeat local,
    linear-gradient(to left, #0003, #0000) right / 14px 100% no-repeat scroll; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: 5px 10px; text-align: right; border-bottom: 1px solid var(--rule); overflow-wrap: normal; }
th { color: var(--faint); font-size: 13px; font-weight: 600; vertical-align: bottom; }
td { white-space: nowrap; }
.text { text-align: left; }
td.text { white-space: normal; max-width: 36ch; overflow-wrap: break-word; }
th:first-child, td:first-child { padding-left: 0; }
.tables { display: flex; flex-wrap: wrap; gap: 0 48px; align-items: flex-start; }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 330px), 1fr));
  gap: 14px 18px;
  margin-top: 12px; grid-auto-flow: dense; }
@media (min-width: 760px) { .charts > .tables { grid-column: 1 / -2; align-content: start; } }
@media (min-width: 760px) { .wide { grid-column: span 2; } .wide img { max-width: 660px; } }
figure { margin: 0; break-inside: avoid; }
figcaption { font-size: 14px; font-weight: 600; }
img { display: block; width: 100%; max-width: 480px; }
dt { margin-top: 8px; font-weight: 600; }
dd { margin: 0; max-width: 90ch; }
summary { cursor: pointer; color: #005a96; }
@media (max-width: 480px) { th, td { padding: 5px 6px; font-size: 13px; } }
@media (max-width: 480px) { li { display: block; } .badge { margin-right: 8px; padding: 1px 8px; } }
"""
