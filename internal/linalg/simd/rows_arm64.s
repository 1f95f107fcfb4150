#include "textflag.h"
#include "neon.h"

// The kernels that add rows up work on a panel of columns at a time, whose sums stay in registers
// while the rows go by. EACHn applies a step to each four entries of a panel of n, which lie at
// some offset in a row and in two registers. Loads and stores know a register by its other name.
#define EACH4(step) step(0, F0, F1, V0, V1)
#define EACH8(step) EACH4(step); step(32, F2, F3, V2, V3)
#define EACH16(step) EACH8(step); step(64, F4, F5, V4, V5); step(96, F6, F7, V6, V7)
#define EACH24(step) EACH16(step); step(128, F8, F9, V8, V9); step(160, F10, F11, V10, V11)
#define EACH32(step) EACH24(step); step(192, F12, F13, V12, V13); step(224, F14, F15, V14, V15)

// In every kernel R0 is the output, R2 the entries left, R3 the rows, R4 their stride in bytes,
// R5 their count, R6 the row at hand and R7 the rows left.
#define LOAD(at, f, g, v, w) FLDPQ at(R1), (f, g)
#define ZERO(at, f, g, v, w) CLEAR(v); CLEAR(w)
#define STORE(at, f, g, v, w) FSTPQ (f, g), at(R0)
#define ADD_ROW(at, f, g, v, w) FLDPQ at(R6), (F16, F17); VFMLA V16.D2, V24.D2, v.D2; VFMLA V17.D2, V24.D2, w.D2
#define ADD_SQUARE(at, f, g, v, w) FLDPQ at(R6), (F16, F17); VFMLA V16.D2, V16.D2, v.D2; VFMLA V17.D2, V17.D2, w.D2

#define NEXT_ROW(row) ADD R4, R6; SUB $1, R7; CBNZ R7, row
#define NEXT_PANEL(entries, panel) ADD $(8*entries), R0; ADD $(8*entries), R1; ADD $(8*entries), R3; SUB $entries, R2; B panel

// ADD_PANELS does all the panels of so many entries that fit in what is left.
#define ADD_PANELS(each, entries, panel, row, skip, after) \
panel: \
	CMP $entries, R2; BLT after; \
	each(LOAD); \
	MOVD R3, R6; MOVD R5, R7; MOVD R8, R10; \
row: \
	FMOVD (R10), F24; FCMPD $(0.0), F24; BEQ skip; \
	FMULD F25, F24; VDUP V24.D[0], V24.D2; \
	each(ADD_ROW); \
skip: \
	ADD R9, R10; NEXT_ROW(row); \
	each(STORE); \
	NEXT_PANEL(entries, panel); \
after:

// func addRowsVector(dst, src *float64, width int, a float64, weights *float64, step int, rows *float64, stride, count int)
TEXT ·addRowsVector(SB), NOSPLIT, $0-72
	MOVD  dst+0(FP), R0
	MOVD  src+8(FP), R1
	MOVD  width+16(FP), R2
	FMOVD a+24(FP), F25
	MOVD  weights+32(FP), R8
	MOVD  step+40(FP), R9
	MOVD  rows+48(FP), R3
	MOVD  stride+56(FP), R4
	MOVD  count+64(FP), R5
	LSL   $3, R4
	LSL   $3, R9
	ADD_PANELS(EACH32, 32, panel32, row32, skip32, after32)
	ADD_PANELS(EACH24, 24, panel24, row24, skip24, after24)
	ADD_PANELS(EACH16, 16, panel16, row16, skip16, after16)
	ADD_PANELS(EACH8, 8, panel8, row8, skip8, after8)
	ADD_PANELS(EACH4, 4, panel4, row4, skip4, after4)
	RET

#define SQUARE_PANELS(each, entries, panel, row, after) \
panel: \
	CMP $entries, R2; BLT after; \
	each(ZERO); \
	MOVD R3, R6; MOVD R5, R7; \
row: \
	each(ADD_SQUARE); \
	NEXT_ROW(row); \
	each(STORE); \
	NEXT_PANEL(entries, panel); \
after:

// func squareRowsVector(dst *float64, width int, rows *float64, stride, count int)
TEXT ·squareRowsVector(SB), NOSPLIT, $0-40
	MOVD dst+0(FP), R0
	MOVD width+8(FP), R2
	MOVD rows+16(FP), R3
	MOVD stride+24(FP), R4
	MOVD count+32(FP), R5
	LSL  $3, R4
	SQUARE_PANELS(EACH16, 16, panel16, row16, after16)
	SQUARE_PANELS(EACH4, 4, panel4, row4, after4)
	RET

// SIZESn is EACHn for the registers that hold the sums of magnitudes, which go to R1.
#define SIZES4(step) step(0, F8, F9, V8, V9)
#define SIZES8(step) SIZES4(step); step(32, F10, F11, V10, V11)
#define SIZES16(step) SIZES8(step); step(64, F12, F13, V12, V13); step(96, F14, F15, V14, V15)

#define STORE_SIZE(at, f, g, v, w) FSTPQ (f, g), at(R1)
#define ADD_SIZE(at, f, g, v, w) \
	FLDPQ at(R6), (F16, F17); ABSOLUTE(V16, V16); ABSOLUTE(V17, V17); \
	VFMLA V16.D2, V25.D2, v.D2; VFMLA V17.D2, V25.D2, w.D2

#define SUM_PANELS(each, sizes, entries, panel, row, after) \
panel: \
	CMP $entries, R2; BLT after; \
	each(ZERO); sizes(ZERO); \
	MOVD R3, R6; MOVD R5, R7; MOVD R8, R10; \
row: \
	VLD1R.P 8(R10), [V24.D2]; ABSOLUTE(V24, V25); \
	each(ADD_ROW); sizes(ADD_SIZE); \
	NEXT_ROW(row); \
	each(STORE); sizes(STORE_SIZE); \
	NEXT_PANEL(entries, panel); \
after:

// func sumRowsVector(sums, sizes *float64, width int, weights, rows *float64, stride, count int)
TEXT ·sumRowsVector(SB), NOSPLIT, $0-56
	MOVD sums+0(FP), R0
	MOVD sizes+8(FP), R1
	MOVD width+16(FP), R2
	MOVD weights+24(FP), R8
	MOVD rows+32(FP), R3
	MOVD stride+40(FP), R4
	MOVD count+48(FP), R5
	LSL  $3, R4
	MAGNITUDE
	SUM_PANELS(EACH16, SIZES16, 16, panel16, row16, after16)
	SUM_PANELS(EACH8, SIZES8, 8, panel8, row8, after8)
	SUM_PANELS(EACH4, SIZES4, 4, panel4, row4, after4)
	RET

// The kernels that take products with x go along the rows, with the next four entries of x in V18 and V19.
#define START_X MOVD R1, R10; MOVD R2, R7
#define NEXT_X VLD1.P 32(R10), [V18.D2, V19.D2]; SUB $4, R7
#define DOT(row, v, w) VLD1.P 32(row), [V16.D2, V17.D2]; VFMLA V16.D2, V18.D2, v.D2; VFMLA V17.D2, V19.D2, w.D2

// func dotRowsVector(dots, x *float64, width int, rows *float64, stride, count int)
TEXT ·dotRowsVector(SB), NOSPLIT, $0-48
	MOVD dots+0(FP), R0
	MOVD x+8(FP), R1
	MOVD width+16(FP), R2
	MOVD rows+24(FP), R3
	MOVD stride+32(FP), R4
	MOVD count+40(FP), R5
	LSL  $3, R4
	ONE

four:
	CMP  $4, R5
	BLT  one
	EACH16(ZERO)
	MOVD R3, R6
	ADD  R4, R6, R11
	ADD  R4, R11, R12
	ADD  R4, R12, R13
	ADD  R4, R13, R3
	START_X

fourRows:
	NEXT_X
	DOT(R6, V0, V1); DOT(R11, V2, V3); DOT(R12, V4, V5); DOT(R13, V6, V7)
	CBNZ    R7, fourRows
	FOLD(V0, V1, F0); FOLD(V2, V3, F2); FOLD(V4, V5, F4); FOLD(V6, V7, F6)
	FSTPD.P (F0, F2), 16(R0)
	FSTPD.P (F4, F6), 16(R0)
	SUB     $4, R5
	B       four

one:
	CBZ  R5, done
	EACH4(ZERO)
	MOVD R3, R6
	START_X

oneRow:
	NEXT_X
	DOT(R6, V0, V1)
	CBNZ    R7, oneRow
	FOLD(V0, V1, F0)
	FMOVD.P F0, 8(R0)
	ADD     R4, R3
	SUB     $1, R5
	B       one

done:
	RET

// func dotSizeRowsVector(dots, sizes, x *float64, width int, rows *float64, stride, count int)
TEXT ·dotSizeRowsVector(SB), NOSPLIT, $0-56
	MOVD dots+0(FP), R0
	MOVD sizes+8(FP), R8
	MOVD x+16(FP), R1
	MOVD width+24(FP), R2
	MOVD rows+32(FP), R3
	MOVD stride+40(FP), R4
	MOVD count+48(FP), R5
	LSL  $3, R4
	ONE
	MAGNITUDE

row:
	EACH8(ZERO)
	MOVD R3, R6
	START_X

entries:
	NEXT_X
	DOT(R6, V0, V1)
	ABSOLUTE(V16, V16); ABSOLUTE(V17, V17); ABSOLUTE(V18, V18); ABSOLUTE(V19, V19)
	VFMLA   V16.D2, V18.D2, V2.D2
	VFMLA   V17.D2, V19.D2, V3.D2
	CBNZ    R7, entries
	FOLD(V0, V1, F0); FOLD(V2, V3, F2)
	FMOVD.P F0, 8(R0)
	FMOVD.P F2, 8(R8)
	ADD     R4, R3
	SUB     $1, R5
	CBNZ    R5, row
	RET

// func scaleVector(dst *float64, width int, a float64)
TEXT ·scaleVector(SB), NOSPLIT, $0-24
	MOVD  dst+0(FP), R0
	MOVD  width+8(FP), R2
	FMOVD a+16(FP), F24
	VDUP  V24.D[0], V24.D2
	NEGATIVE_ZERO

entries:
	VLD1   (R0), [V4.D2, V5.D2]
	MULTIPLY(V4, V24, V0); MULTIPLY(V5, V24, V1)
	VST1.P [V0.D2, V1.D2], 32(R0)
	SUB    $4, R2
	CBNZ   R2, entries
	RET
