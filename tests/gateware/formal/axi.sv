// Goes into the core's top module. Every input is free, but for what AXI demands of a master.

reg has_past = 0;
always @(posedge clk) has_past <= 1;
always @* if (!has_past) assume (rst);

// A request stays as it is until it is taken.
always @(posedge clk) if (has_past && !$past(rst)) begin
  if ($past(s_axil_awvalid && !s_axil_awready)) assume (s_axil_awvalid && $stable(s_axil_awaddr));
  if ($past(s_axil_wvalid && !s_axil_wready))
    assume (s_axil_wvalid && $stable(s_axil_wdata) && $stable(s_axil_wstrb));
  if ($past(s_axil_arvalid && !s_axil_arready)) assume (s_axil_arvalid && $stable(s_axil_araddr));
end

wire takes_address = s_axil_awvalid && s_axil_awready;
wire takes_word = s_axil_wvalid && s_axil_wready;
wire takes_read = s_axil_arvalid && s_axil_arready;
wire takes_reset = takes_address && s_axil_awaddr[15:2] == `CONTROL / 4 && s_axil_wdata[0];

// Outputs hold while they are stalled. Only CONTROL.RESET may withdraw a pixel.
always @(posedge clk) if (has_past && !$past(rst)) begin
  if ($past(m_axis_tvalid && !m_axis_tready && !takes_reset))
    pixel_holds: assert (m_axis_tvalid && $stable(m_axis_tdata) && $stable(m_axis_tlast));
  if ($past(s_axil_bvalid && !s_axil_bready))
    write_answer_holds: assert (s_axil_bvalid && $stable(s_axil_bresp));
  if ($past(s_axil_rvalid && !s_axil_rready))
    read_answer_holds: assert (s_axil_rvalid && $stable(s_axil_rdata) && $stable(s_axil_rresp));
end

always @(posedge clk) if (has_past && $past(rst))
  quiet_after_reset: assert (!m_axis_tvalid && !s_axil_bvalid && !s_axil_rvalid);

// An answer is on offer exactly while one request has been taken and not answered.
reg [1:0] writes_open = 0, reads_open = 0;
always @(posedge clk) begin
  writes_open <= rst ? 0 : writes_open + takes_address - (s_axil_bvalid && s_axil_bready);
  reads_open <= rst ? 0 : reads_open + takes_read - (s_axil_rvalid && s_axil_rready);
end
always @* begin
  address_goes_with_word: assert (takes_address == takes_word);
  one_answer_for_each_write: assert (writes_open == s_axil_bvalid);
  one_answer_for_each_read: assert (reads_open == s_axil_rvalid);
end

// A request is taken soon, once the answer before it has gone and the core is not flushing.
reg [3:0] write_waited = 0, read_waited = 0;
wire may_answer = !rst && !resetting;
wire write_waits = s_axil_awvalid && s_axil_wvalid && !s_axil_awready && !s_axil_bvalid;
wire read_waits = s_axil_arvalid && !s_axil_arready && !s_axil_rvalid;
always @(posedge clk) begin
  write_waited <= may_answer && write_waits ? write_waited + 1 : 0;
  read_waited <= may_answer && read_waits ? read_waited + 1 : 0;
end
always @* begin
  write_is_taken: assert (write_waited <= 5);
  read_is_taken: assert (read_waited <= 5);
end

// A word enters exactly when TVALID and TREADY are both high.
always @* word_enters_on_a_handshake:
  assert ((s_axis_tvalid && s_axis_tready) == (`ENTRY_VALID && `ENTRY_READY));

// And what has entered is not flushed, unless a reset is asked for meanwhile.
always @* if (has_past) no_word_enters_a_flush: assert (!(s_axis_tready && `ENTRY_RESET));

// The flush counts down to its end.
always @(posedge clk) if (has_past && $past(resetting && !rst && !takes_reset))
  flush_ends: assert ($past(remaining) == 0 ? !resetting : remaining < $past(remaining));

// No table is written while a tile is inside.
always @(posedge clk) if (has_past && $past(busy))
  tables_rest_while_busy: assert (table_enables == 0);

// The array is reset for as long as it asks, from the first clock on.
reg [7:0] array_reset_for = 0;
always @(posedge clk) begin
  array_reset_for <= resets_array ? array_reset_for + !(&array_reset_for) : 0;
  if (!has_past || $past(resets_array))
    array_is_flushed: assert (resets_array || array_reset_for >= `ARRAY_RESET_CLOCKS);
  if (resetting) flush_is_counted: assert (array_reset_for + remaining > `ARRAY_RESET_CLOCKS);
end
