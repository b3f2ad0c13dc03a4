// Goes into a scheduled array. Its inputs are free, and so are the outputs of its placer, filler,
// units and groups: views are loaded at any time, and their sums are anything.
//
// The proof follows a span from the scheduler's order, through the memory, to the output queue.
// An assertion whose label begins with `step_` is there only to make the induction go through.

// ---- The array starts in reset, each reset is long enough, and a tile's count of views is fixed.

reg was_reset = 0;
reg [7:0] reset_for = 0, views_before = 0;
always @(posedge clk) begin
  reset_for <= rst ? reset_for + (reset_for < `RESET_CLOCKS) : 0;
  was_reset <= was_reset || reset_for == `RESET_CLOCKS;
  views_before <= view_count;
end
always @* begin
  if (reset_for < `RESET_CLOCKS && (reset_for != 0 || !was_reset)) reset_lasts: assume (rst);
  if (!tiles.idle) views_hold: assume (view_count == views_before);
end

// The parts count the clocks of a span apart, and fall into step during the first reset.
wire [4:0] now = scheduler.phase, far_now = now - `WAY_BACK, memory_now = now - `ORDER_CLOCKS;
always @* begin
  step_reset_is_counted:
    assert (reset_for <= `RESET_CLOCKS && (was_reset || now == reset_for[4:0]));
  if (was_reset || reset_for >= 32 + `WAY_BACK) step_far_phase: assert (`FAR_PHASE == far_now);
  if (was_reset || reset_for >= 64 + `ORDER_CLOCKS % 32)
    step_memory_phase: assert (accumulator.phase == memory_now);
end

// ---- An order is a struct, whose lowest bits are `add`, `fresh`, `emit` and `emit_last`.

function adds(input [3:0] order);  adds = order[0];  endfunction
function opens(input [3:0] order);  opens = order[0] && order[1];  endfunction
function returns(input [3:0] order);  returns = order[0] && !order[1];  endfunction
function emits(input [3:0] order);  emits = order[2];  endfunction
function closes(input [3:0] order);  closes = order[3];  endfunction
function takes(input [3:0] order);  takes = returns(order) || emits(order);  endfunction

// Two tiles cannot both take the oldest span. Unless tiles overlap, there is also only one adder.
function clashes(input [3:0] order);
  clashes = emits(order) && (`OVERLAP ? returns(order) : adds(order));
endfunction

// ---- The scheduler gives each tile its own spans. The finishing tile's are the oldest.

wire [3:0] ordered = scheduler.order;
reg [3:0] building_spans = 0, finishing_spans = 0;
always @(posedge clk)
  if (rst) {building_spans, finishing_spans} <= 0;
  else if (scheduler.join_ends_tile) {building_spans, finishing_spans} <= {4'h0, building_spans};
  else if (now == 0) begin
    building_spans <= building_spans + opens(ordered);
    finishing_spans <= finishing_spans - emits(ordered);
  end

always @* if (!rst) begin
  if (now == 0) begin
    if (returns(ordered))
      tile_adds_to_its_own_span: assert (finishing_spans == 0 && building_spans != 0);
    if (emits(ordered)) tile_gives_out_its_own_span: assert (finishing_spans != 0);
    last_span_ends_the_tile: assert (closes(ordered) == (emits(ordered) && finishing_spans == 1));
  end
  if (scheduler.join_ends_tile)
    one_tile_finishes_at_a_time: assert (finishing_spans == 0 && building_spans != 0);

  if (now != 0) step_tiles_are_counted:
    assert (scheduler.spans == building_spans && scheduler.remaining == finishing_spans);
  step_spans_are_counted: assert (scheduler.stored <= `CAPACITY
    && scheduler.stored == 4'h0 + scheduler.spans + scheduler.remaining);
  step_flags_follow_the_counts: assert (scheduler.emitting == (scheduler.remaining != 0)
    && scheduler.begun == (scheduler.spans != 0) && (scheduler.begun || !scheduler.swept));
end

// ---- Every order reaches the memory, once and in its turn.

localparam HISTORY = `ORDER_CLOCKS / 32 + 2;
reg [4 * HISTORY - 1:4] earlier = 0;
wire [4 * HISTORY - 1:0] history = {earlier, ordered};
always @(posedge clk) if (now == 31) earlier <= history;

// How many orders have been given in the last so many clocks, and the one before those.
`define GIVEN_IN(clocks) ((clocks) / 32 + (now < (clocks) % 32))
`define ORDER_BEFORE(clocks) history[4 * `GIVEN_IN(clocks) +: 4]

wire [3:0] obeyed = accumulator.order;
always @* begin
  order_arrives: assert (obeyed == `ORDER_BEFORE(`ORDER_CLOCKS));
  step_orders_are_on_their_way: assert (`ORDERS_ARE_DELAYED);
end

reg is_flushed;
integer age;
always @* begin
  is_flushed = 1;
  for (age = 0; age < HISTORY; age = age + 1)
    if (!was_reset || reset_for > (age ? 32 * age - 31 + now : 0))
      is_flushed = is_flushed && history[4 * age +: 4] == 0;
  step_reset_flushes_the_orders: assert (is_flushed);
end

// ---- The memory is asked only for what a queue of CAPACITY spans can do. This is that queue.

reg [3:0] held = 0, front = 0, back = 0;
wire [3:0] next_front = !takes(obeyed) ? front : front == `CAPACITY - 1 ? 0 : front + 1;
wire [3:0] next_back = !adds(obeyed) ? back : back == `CAPACITY - 1 ? 0 : back + 1;
always @(posedge clk)
  if (rst) {held, front, back} <= 0;
  else if (memory_now == 31) begin
    held <= held + opens(obeyed) - emits(obeyed);
    {front, back} <= {next_front, next_back};
  end

// What the orders that are still on their way will do to it.
reg [3:0] order_to_come, will_hold, will_emit;
reg will_fit;
integer turn;
always @* begin
  {will_hold, will_emit, will_fit} = {held, 4'h0, 1'h1};
  for (turn = HISTORY - 1; turn >= 0; turn = turn - 1) begin
    order_to_come = turn <= `GIVEN_IN(`ORDER_CLOCKS) ? history[4 * turn +: 4] : 0;
    will_fit = will_fit && !(opens(order_to_come) && will_hold == `CAPACITY)
      && !(takes(order_to_come) && will_hold == 0) && !clashes(order_to_come);
    will_hold = will_hold + opens(order_to_come) - emits(order_to_come);
    will_emit = will_emit + emits(order_to_come);
  end
end

always @* if (!rst) begin
  never_overflows: assert (!(opens(obeyed) && held == `CAPACITY));
  takes_only_what_it_holds: assert (!(takes(obeyed) && held == 0));
  no_span_serves_two_tiles: assert (!clashes(obeyed));

  step_orders_will_fit: assert (will_fit && will_hold == scheduler.stored);
  step_queue_is_a_ring: assert (held <= `CAPACITY && front < `CAPACITY && back < `CAPACITY
    && (front + held == back || front + held == back + `CAPACITY));
  step_head_follows: assert (accumulator.next_head == (memory_now > 2 ? next_front : front)
    && (!takes(obeyed) || memory_now == 0 || accumulator.head == front));
  step_tail_follows: assert (accumulator.next_tail == (memory_now > 11 ? next_back : back)
    && (!adds(obeyed) || memory_now < 10 || accumulator.tail == back));
end

// ---- Every word comes back as it was stored. The solver chooses which word to watch.

wire [3:0] slot = accumulator.memory.watched_address >> 5;
wire [4:0] column = accumulator.memory.watched_address;
always @* word_exists: assume (slot < `CAPACITY);

// From the clock of a pixel's column until its word is at the adder, and until it has passed it.
localparam AT_ADDER = 7, ADDED = 10;

// Bit n tells what was so n clocks ago.
reg [ADDED + 1:1] read = 0, written = 0, added = 0, opened = 0, emitted = 0, closed = 0;
always @(posedge clk) begin
  read <= {read, memory_now == column && takes(obeyed) && front == slot};
  written <= {written, memory_now == column && adds(obeyed) && back == slot};
  added <= {added, adds(obeyed)};
  opened <= {opened, opens(obeyed)};
  emitted <= {emitted, emits(obeyed)};
  closed <= {closed, closes(obeyed)};
end

reg [`PIXEL_BITS - 1:0] word;
always @(posedge clk)
  if (rst) word <= accumulator.memory.watched_word;
  else if (written[ADDED]) word <= accumulator.add_pixel;

wire [`PIXEL_BITS - 1:0] base = emitted[AT_ADDER] ? accumulator.EMIT_BASE : accumulator.add_base;

always @* begin
  if (!rst) begin
    word_is_kept: assert (written[ADDED + 1] || accumulator.memory.watched_word == word);
    if (read[AT_ADDER]) word_comes_back: assert (base == word);
  end
  if (opened[AT_ADDER]) new_span_begins_at_zero: assert (accumulator.add_base == 0);
  span_leaves_whole: assert (accumulator.pixel_valid == emitted[ADDED]);
  if (!rst) last_pixel_is_marked:
    assert (accumulator.pixel_last == (closed[ADDED] && memory_now == ADDED - 1));
  step_flags_are_delayed: assert (accumulator.fresh_6 == opened[AT_ADDER - 1]
    && accumulator.adding_10 == added[ADDED] && accumulator.last_10 == closed[ADDED]);
end

// ---- The output queue has room for every pixel, however long its reader stalls.

wire [8:0] pixels_to_come = 32 * will_emit + (output_.i_valid ? ADDED + `WAY_BACK - memory_now : 0);
wire [8:0] queued = output_.level + output_.valid[0] + output_.valid[1]
  + output_.skid.o_valid + !output_.skid.i_ready;
wire [8:0] not_yet_credited = moved + sent + 32 * scheduler.span_left;

always @* if (!rst) begin
  no_pixel_is_dropped: assert (!output_.i_valid || output_.i_ready);
  step_credit_is_room: assert (pixels_to_come + queued + not_yet_credited + 0
    == 32 * (`OUTPUT_SPANS - scheduler.credit));
  step_queue_offers_what_it_holds: assert (output_.stored_valid == (output_.level != 0)
    && (output_.skid.i_ready || output_.skid.o_valid));
end

// ---- The assumptions leave room for all this to happen.

always @* if (!rst) begin
  memory_fills: cover (held == `CAPACITY);
  word_is_added_to: cover (read[AT_ADDER] && !emitted[AT_ADDER] && word != 0);
  word_is_given_out: cover (read[AT_ADDER] && emitted[AT_ADDER] && word != 0);
  output_fills: cover (queued == 32 * `OUTPUT_SPANS);
  tile_leaves: cover (pixels_valid && pixels_payload_last);
  if (`OVERLAP) tiles_share_the_memory: cover (opens(obeyed) && emits(obeyed));
end
