package chart

import (
	"bytes"
	"fmt"
	"image/color"
	"os"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Okabe and Ito's colours, which stay distinct with any common colour blindness.
var palette = []color.Color{
	color.RGBA{0, 114, 178, 255}, color.RGBA{230, 159, 0, 255}, color.RGBA{0, 158, 115, 255},
	color.RGBA{204, 121, 167, 255}, color.RGBA{86, 180, 233, 255}, color.RGBA{120, 120, 120, 255},
}

var targetColour = color.RGBA{213, 94, 0, 255}

// CheckPath refuses a file name that Save could not write.
func CheckPath(path string) error {
	if extension := strings.ToLower(filepath.Ext(path)); extension != ".svg" && extension != ".png" {
		return fmt.Errorf("%s must end in .svg or .png", path)
	}
	_, err := os.Stat(filepath.Dir(path))
	return err
}

// Save draws charts, one above another, to an SVG or PNG file.
func Save(path string, charts ...Chart) error {
	const width, legendWidth = 560, 135
	height := vg.Length(100 + 200*len(charts))
	var canvas vg.CanvasWriterTo = vgsvg.New(width, height)
	if strings.EqualFold(filepath.Ext(path), ".png") {
		canvas = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(144))}
	}
	page := draw.New(canvas)
	page.SetColor(color.White)
	page.Fill(page.Path())

	plots, legends := make([][]*plot.Plot, len(charts)), make([]plot.Legend, len(charts))
	for i, c := range charts {
		p, legend, err := c.fitted().plot()
		if err != nil {
			return err
		}
		plots[i], legends[i] = []*plot.Plot{p}, legend
	}
	tiles := draw.Tiles{Rows: len(charts), Cols: 1, PadY: 14, PadTop: 8, PadBottom: 8, PadLeft: 8, PadRight: legendWidth}
	for i, row := range plot.Align(plots, tiles, page) {
		plots[i][0].Draw(row[0])
		// Beside the frame, where it can hide no curve.
		beside := row[0]
		beside.Min.X, beside.Max.X = width-legendWidth+12, width
		beside.Max.Y -= 22
		legends[i].Draw(beside)
	}
	var out bytes.Buffer
	if _, err := canvas.WriteTo(&out); err != nil {
		return err
	}
	return os.WriteFile(path, out.Bytes(), 0o644)
}

func (c Chart) plot() (*plot.Plot, plot.Legend, error) {
	p, legend := plot.New(), plot.NewLegend()
	p.Title.Text, p.Title.Padding = c.Title, 8
	legend.Top, legend.Left, legend.Padding, legend.ThumbnailWidth = true, true, 4, 16
	for style, size := range map[*draw.TextStyle]vg.Length{
		&p.Title.TextStyle: 12, &legend.TextStyle: 9, &p.X.Label.TextStyle: 10, &p.Y.Label.TextStyle: 10, &p.X.Tick.Label: 9, &p.Y.Tick.Label: 9,
	} {
		style.Font.Variant, style.Font.Size = "Sans", size
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{228}, color.Gray{228}
	p.Add(grid)

	colours := 0
	for _, s := range c.Series {
		colour := palette[colours%len(palette)]
		if s.Style <= Dots {
			colours++
		}
		for i, run := range c.runs(s) {
			drawn, err := plotterFor(s.Style, run, colour)
			if err != nil {
				return nil, legend, err
			}
			if p.Add(drawn); i == 0 {
				legend.Add(s.Name, drawn)
			}
		}
	}
	for axis, a := range map[*plot.Axis]Axis{&p.X: c.X, &p.Y: c.Y} {
		axis.Label.Text, axis.Min, axis.Max, axis.Tick.Marker = a.Label, a.Min, a.Max, a
		if a.Log {
			axis.Scale = plot.LogScale{}
		}
	}
	return p, legend, nil
}

type drawable interface {
	plot.Plotter
	plot.Thumbnailer
}

func plotterFor(style Style, run []Point, colour color.Color) (drawable, error) {
	xys := make(plotter.XYs, len(run))
	for i, p := range run {
		xys[i] = plotter.XY(p)
	}
	if style == Dots || style == Mark || style == Ring || len(run) == 1 {
		scatter, err := plotter.NewScatter(xys)
		if err != nil {
			return nil, err
		}
		scatter.GlyphStyle = (draw.GlyphStyle{Color: colour, Radius: 2, Shape: draw.CircleGlyph{}})
		if style == Mark {
			scatter.Color, scatter.Radius = color.Black, 4
		}
		if style == Ring {
			scatter.Color, scatter.Radius, scatter.Shape = color.Black, 7, draw.RingGlyph{}
		}
		return scatter, nil
	}
	line, err := plotter.NewLine(xys)
	if err != nil {
		return nil, err
	}
	line.Color, line.Width = colour, 1.2
	switch style {
	case Strong:
		line.Width = 2.4
	case Target:
		line.Color, line.Dashes = targetColour, []vg.Length{5, 3}
	case Gap:
		line.Color, line.Width = color.Gray{190}, 8
	default:
	}
	return line, nil
}
