//! A board as part of a page, or as one picture file.

use layerloop_api::{Board, Chart, ChartLine, Gauge, Gauges, Panel};

use super::map::map_svg;
use super::plot::{Drawing, WIDTH};
use super::{Mark, Plot, Series, Trace};
use crate::text::escape;

/// A page may hold a hundred boards, so its maps are smaller than a file's.
const PAGE_MAP_PX: usize = 200;
const FILE_MAP_PX: usize = 1000;
const MARGIN: u32 = 50;
const HEADING: u32 = 70;
const ROW: u32 = 52;
const TEXT: &str = "font-family=\"sans-serif\" fill=\"#182230\"";

/// Its look comes from the report's style sheet.
pub fn board_html(board: &Board) -> String {
    let figure = |panel: &Panel| {
        let body = match panel {
            Panel::Gauges(gauges) => Some(table_html(gauges)),
            _ => drawing(panel, PAGE_MAP_PX).map(|drawing| drawing.svg),
        };
        let body = body.unwrap_or_else(|| "<p class=\"note\">Nothing was measured.</p>".into());
        format!("<figure class=\"plot\"><h3>{}</h3>{body}</figure>\n", escape(title(panel)))
    };
    let figures: String = board.panels.iter().map(figure).collect();
    format!(
        "<div class=\"board\"><h3>{}</h3><div class=\"plots\">{figures}</div></div>\n",
        escape(&board.title)
    )
}

/// A whole SVG file that needs no other, with the panels two abreast.
pub fn board_svg(board: &Board) -> String {
    let heading = |x: u32, y: u32, size: u32, words: &str| {
        format!(
            "<text x=\"{x}\" y=\"{y}\" font-size=\"{size}\" font-weight=\"bold\" {TEXT}>{}</text>\n",
            escape(words)
        )
    };
    let (mut body, mut top) = (heading(MARGIN, MARGIN + 40, 48, &board.title), MARGIN + HEADING);
    for row in board.panels.chunks(2) {
        let mut tallest = 0;
        for (panel, left) in row.iter().zip([MARGIN, WIDTH + 2 * MARGIN]) {
            body += &heading(left, top + 48, 36, title(panel));
            if let Some(Drawing { svg, height }) = drawing(panel, FILE_MAP_PX) {
                body += &format!("<g transform=\"translate({left} {})\">{svg}</g>\n", top + HEADING);
                tallest = tallest.max(height);
            }
        }
        top += HEADING + tallest + MARGIN;
    }
    let width = MARGIN + (WIDTH + MARGIN) * board.panels.len().clamp(1, 2) as u32;
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{}\" height=\"{}\" viewBox=\"0 0 {width} {top}\">\n\
         <rect width=\"{width}\" height=\"{top}\" fill=\"#fff\"/>\n{body}</svg>\n",
        width / 2,
        top / 2,
    )
}

fn title(panel: &Panel) -> &str {
    match panel {
        Panel::Map(map) => &map.title,
        Panel::Chart(chart) => &chart.title,
        Panel::Gauges(gauges) => &gauges.title,
    }
}

fn drawing(panel: &Panel, map_px: usize) -> Option<Drawing> {
    match panel {
        Panel::Map(map) => map_svg(map, map_px),
        Panel::Chart(chart) => plot(chart).drawing(),
        Panel::Gauges(gauges) => Some(table_svg(gauges)),
    }
}

fn plot(chart: &Chart) -> Plot {
    let series = |line: &ChartLine| {
        let is_function =
            !chart.same_scale && line.points.is_sorted_by(|a, b| a[0] <= b[0] || (a[0] + b[0]).is_nan());
        let trace =
            if is_function { line.points.iter().copied().collect() } else { Trace::path(&line.points) };
        Series { label: line.label.clone(), trace, mark: Mark::Line }
    };
    Plot {
        title: chart.title.clone(),
        x_label: chart.x_unit.clone(),
        y_label: chart.y_unit.clone(),
        series: chart.lines.iter().map(series).collect(),
        levels: chart.levels.clone(),
        same_scale: chart.same_scale,
        ..Plot::default()
    }
}

fn share(gauge: &Gauge) -> Option<f64> {
    gauge.share.filter(|share| !share.is_nan()).map(|share| share.clamp(0.0, 1.0))
}

/// With a mark, so that a warning survives printing in grey.
fn value(gauge: &Gauge) -> String {
    format!("{}{}", if gauge.warn { "! " } else { "" }, escape(&gauge.value))
}

fn table_html(gauges: &Gauges) -> String {
    let row = |gauge: &Gauge| {
        let bar =
            share(gauge).map(|share| format!("<span><i style=\"width:{:.1}%\"></i></span>", 100.0 * share));
        format!(
            "<tr{}><th>{}</th><td><b>{}</b></td><td class=\"bar\">{}</td><td>{}</td></tr>\n",
            if gauge.warn { " class=\"high\"" } else { "" },
            escape(&gauge.name),
            value(gauge),
            bar.unwrap_or_default(),
            escape(&gauge.note),
        )
    };
    let rows: String = gauges.rows.iter().map(row).collect();
    format!("<p class=\"note\">{}</p><table class=\"gauges\">{rows}</table>", escape(&gauges.aside))
}

fn table_svg(gauges: &Gauges) -> Drawing {
    let first = if gauges.aside.is_empty() { 0 } else { ROW };
    let mut svg = format!(
        "<g font-size=\"30\" {TEXT}><text y=\"34\" fill=\"#566175\">{}</text>\n",
        escape(&gauges.aside)
    );
    for (gauge, index) in gauges.rows.iter().zip(0..) {
        let (top, ink) = (first + ROW * index, if gauge.warn { "#b45309" } else { "#0072b2" });
        svg += &format!(
            "<g transform=\"translate(0 {top})\"><rect width=\"{WIDTH}\" height=\"2\" fill=\"#e6e9ee\"/>\
             <text y=\"37\">{}</text><text x=\"600\" y=\"37\" text-anchor=\"end\" font-weight=\"bold\">{}</text>\
             <text x=\"{}\" y=\"37\" fill=\"#566175\">{}</text>",
            escape(&gauge.name),
            value(gauge),
            if share(gauge).is_some() { 860 } else { 630 },
            escape(&gauge.note),
        );
        for (share, fill) in share(gauge).into_iter().flat_map(|share| [(1.0, "#e6e9ee"), (share, ink)]) {
            svg += &format!(
                "<rect x=\"630\" y=\"19\" width=\"{:.0}\" height=\"16\" fill=\"{fill}\"/>",
                200.0 * share
            );
        }
        svg += "</g>\n";
    }
    Drawing { svg: svg + "</g>", height: first + ROW * gauges.rows.len() as u32 }
}

#[cfg(test)]
mod tests {
    use layerloop_api::{Map, MapMark};

    use super::*;

    fn board(words: &str, figure: f64) -> Board {
        let words = || words.to_owned();
        let mut values: Vec<f32> = (0..600).map(|pixel| (pixel % 30 + pixel / 30) as f32).collect();
        values[40] = figure as f32;
        let marks = vec![
            MapMark { at: [0.5; 2], label: words() },
            MapMark { at: [figure as f32; 2], label: "".into() },
        ];
        let map = Map { title: words(), width: 30, values, unit: words(), marks, ..Map::default() };
        let circle = (0..=900).map(|step| (f64::from(step) / 143.0).sin_cos().into()).chain([[figure; 2]]);
        let lines = vec![ChartLine { label: words(), points: circle.collect() }];
        let chart = Chart {
            title: words(),
            lines,
            levels: vec![(words(), figure)],
            same_scale: true,
            ..Chart::default()
        };
        let row = Gauge { name: words(), value: words(), share: Some(figure), note: words(), warn: true };
        let gauges = Gauges { title: words(), aside: words(), rows: vec![row; 3] };
        let panels =
            vec![Panel::Map(map), Panel::Chart(chart), Panel::Gauges(gauges), Panel::Map(Map::default())];
        Board { title: words(), panels, ..Board::default() }
    }

    #[test]
    fn every_panel_is_drawn_whatever_its_figures_and_its_words_stay_text() {
        for figure in [0.3, f64::NAN, f64::INFINITY, f64::MIN] {
            let board = board("\"><u>\x1b", figure);
            for text in [board_html(&board), board_svg(&board)] {
                assert!(
                    text.contains("data:image/png")
                        && text.contains("<polyline")
                        && text.contains("! &quot;")
                );
                assert!(!text.contains("<u>") && !text.contains('\x1b') && !text.contains("\"NaN"));
                assert_eq!(text.matches("<svg").count(), text.matches("</svg>").count());
            }
        }
    }

    #[test]
    fn a_circle_is_drawn_round() {
        let svg = board_svg(&board("circle", f64::NAN));
        let lines = svg.split("points=\"").skip(1).filter_map(|rest| rest.split('"').next());
        let line = lines.max_by_key(|line| line.len()).unwrap();
        let numbers: Vec<i32> = line.split([' ', ',']).filter_map(|number| number.parse().ok()).collect();
        let [width, height] = [0, 1].map(|axis| {
            let along = || numbers.iter().skip(axis).step_by(2);
            along().max().unwrap() - along().min().unwrap()
        });
        assert!(height > 300 && (width - height).abs() <= 3, "{width} × {height}");
    }
}
