// One run of the array that `spans.sv` went into, with all its parts, to reach that file's covers.
// The solver would take too long to find a run of a thousand clocks.

module run;
  reg clk = 0;
  reg [11:0] clocks = 0;
  reg [31:0] noise = 1;
  reg [2:0] place = 0;
  wire rst = clocks < `RESET_CLOCKS;
  wire loads_tables = clocks < `RESET_CLOCKS + 520;
  wire tile_ready;

  // Whole tiles, one after the other: skip, spacing, shift, row, strip, rows, and the outline.
  wire [15:0] tile_word = place == 5 || place == 7 ? `CAPACITY : place == 0;
  always #1 clk = !clk;
  always @(posedge clk) begin
    if (clocks == 3000) $finish;
    clocks <= clocks + 1;
    noise <= noise * 69069 + 1;
    if (!loads_tables && tile_ready) place <= place + 1;
  end

  top array(
    .clk(clk), .rst(rst), .view_count(5'd4),
`ifdef CONE
    .reciprocal_enable(loads_tables), .reciprocal_address(clocks[8:0]), .reciprocal_data(noise),
    // In every place of a header, this word keeps a span inside its patch.
    .headers_payload(16'h007f),
`else
    .reciprocal_enable(loads_tables && clocks[0]), .reciprocal_address(clocks[8:1]),
    .detector_map_enable(loads_tables && !clocks[0]), .detector_map_address(clocks[8:1]),
    .reciprocal_data(noise), .detector_map_data(noise), .headers_payload(noise[31:16]),
`endif
    .tile_valid(!loads_tables), .tile_ready(tile_ready), .tile_payload({&place, tile_word}),
    .headers_valid(!loads_tables),
    .views_valid(!loads_tables), .views_payload({&clocks[3:0], noise[31:15]}),
    .pixels_ready(clocks > 2800)
  );
  initial array.accumulator.memory.watched_address = 37;
endmodule
