// How the ECP5's cells behave, for simulation. Verilator ignores the delays.

module LUT4 #(
    parameter [15:0] INIT = 0
) (
    input  A, B, C, D,
    output Z
);
  assign Z = INIT[{D, C, B, A}];
endmodule

module DELAYG #(
    parameter DEL_MODE  = "USER_DEFINED",
    parameter DEL_VALUE = 0
) (
    input  A,
    output Z
);
  assign #(DEL_VALUE * 0.025) Z = A;
endmodule

// Q0 is what D was at a rising edge, and Q1 what it was at the falling edge after that.
module IDDRX1F (
    input SCLK,
    input D,
    output reg Q0 = 0,
    output reg Q1 = 0
);
  reg rose = 0, fell = 0;
  always @(negedge SCLK) fell <= D;
  always @(posedge SCLK) {rose, Q0, Q1} <= {D, rose, fell};
endmodule

// Q is D0 from a rising edge on, and D1 from the falling edge after that.
module ODDRX1F (
    input SCLK,
    input D0,
    input D1,
    output Q
);
  reg rose = 0, fell = 0, second = 0;
  assign Q = rose ^ fell;
  always @(posedge SCLK) {rose, second} <= {D0 ^ fell, D1};
  always @(negedge SCLK) fell <= second ^ rose;
endmodule
