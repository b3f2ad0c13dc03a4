// Goes into a Queue with a slack of 2. Every input is free.

// Whether every word so far was started while there was room, two clocks before it came.
reg [1:0] had_room = 0;
reg heeded = 1;
always @(posedge clk) begin
  had_room <= rst ? 0 : {had_room[0], room};
  heeded <= heeded && (had_room[1] || !i_valid);
end

always @* begin
  room_is_a_promise: assert (!(heeded && had_room[1] && !i_ready));
  level_counts_the_words: assert (level == `HEAD - `TAIL);
  offers_what_it_holds: assert (stored_valid == (level != 0));
  never_overflows: assert (!(&level && i_ready));
  reads_no_word_in_writing: assert (!(stored_valid && words_collides));
end
