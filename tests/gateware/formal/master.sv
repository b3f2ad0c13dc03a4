// Goes into either half of the AXI4 master. Its clients are free, and so is the bus, except that
// it answers only what was asked. `A(x) is a signal of the address channel.

reg has_past = 0;
reg [5:0] open_bursts = 0;
always @(posedge clk) begin
  has_past <= 1;
  open_bursts <= rst ? 0 : open_bursts + (`A(valid) && `A(ready)) - `ANSWERED;
  if (has_past && !$past(rst)) begin
    if ($past(`A(valid) && !`A(ready)))
      address_is_held: assert (`A(valid) && $stable(`A(addr)) && $stable(`A(len)));
    if ($past(stop && !`A(valid))) nothing_begins_when_stopped: assert (!`A(valid));
  end
end

always @* begin
  assume (!`ANSWERED || open_bursts != 0);
  // The queue of tags, which has a proof of its own, holds no more than 16.
  assume (open_bursts < 24);
  // A client's burst ends in the block in which it begins.
  assume (bursts_0_payload_first[3:0] <= bursts_0_payload_last);
  assume (bursts_1_payload_first[3:0] <= bursts_1_payload_last);
  burst_stays_in_its_block: assert (`A(addr)[2:0] == 0 && `A(addr)[6:3] + `A(len) + 0 < 16);
  bursts_are_counted: assert (unanswered == open_bursts + `A(valid) + answered);
  idle_is_true: assert (!idle || (open_bursts == 0 && !`A(valid)));
end

`ifdef WRITER
reg [7:0] beats_owed = 0;
always @(posedge clk) begin
  if (has_past && $past(!rst && wvalid && !wready))
    beat_is_held: assert (wvalid && $stable({wdata, wstrb, wlast}));
  // A burst's beats go to the channel's buffer in order, and only the last is marked.
  if (rst) beats_owed <= 0;
  else if (takes) beats_owed <= `LENGTH + 1;
  else if (`BEAT_VALID && `BEAT_READY) beats_owed <= beats_owed - 1;
  if (has_past && $past(takes && !rst)) length_is_told: assert (awlen + 1 == beats_owed);
end

always @* begin
  beats_are_counted: assert (beats_owed == (sending ? left + 1 : 0));
  no_burst_overlaps: assert (!(takes && beats_owed != 0));
  if (`BEAT_VALID) last_is_marked: assert (beats_owed != 0 && `BEAT_LAST == (beats_owed == 1));
end
`endif
