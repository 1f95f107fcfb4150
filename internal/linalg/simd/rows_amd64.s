#include "textflag.h"

// The kernels that add rows up work on a panel of columns at a time, whose sums stay in
// registers while the rows go by. EACHn applies a step to each of a panel's n registers.
#define EACH1(step) step(0, Y0)
#define EACH2(step) EACH1(step); step(32, Y1)
#define EACH3(step) EACH2(step); step(64, Y2)
#define EACH4(step) EACH3(step); step(96, Y3)
#define EACH6(step) EACH4(step); step(128, Y4); step(160, Y5)
#define EACH8(step) EACH6(step); step(192, Y6); step(224, Y7)
#define EACH12(step) EACH8(step); step(256, Y8); step(288, Y9); step(320, Y10); step(352, Y11)

#define LOAD(at, y) VMOVUPD at(SI), y
#define CLEAR(at, y) VXORPD y, y, y
#define STORE(at, y) VMOVUPD y, at(DI)
#define ADD(at, y) VFMADD231PD at(AX), Y12, y
#define SQUARE(at, y) VMOVUPD at(AX), Y12; VFMADD231PD Y12, Y12, y

// MAGNITUDE sets Y14 to the mask that clears a sign.
#define MAGNITUDE VPCMPEQQ Y14, Y14, Y14; VPSRLQ $1, Y14, Y14

// ADD_PANELS does all the panels of so many entries that fit in the CX that are left.
#define ADD_PANELS(each, entries, panel, row, skip, after) \
panel: \
	CMPQ CX, $entries; JL after; \
	each(LOAD); \
	MOVQ R8, AX; MOVQ R10, BX; MOVQ R12, DX; \
row: \
	MOVQ (BX), R13; ADDQ R13, R13; JZ skip; \
	VBROADCASTSD (BX), Y12; VMULPD Y13, Y12, Y12; \
	each(ADD); \
skip: \
	ADDQ R9, AX; ADDQ R11, BX; DECQ DX; JNZ row; \
	each(STORE); \
	ADDQ $(8*entries), SI; ADDQ $(8*entries), DI; ADDQ $(8*entries), R8; \
	SUBQ $entries, CX; JZ done; JMP panel; \
after:

// func addRowsVector(dst, src *float64, width int, a float64, weights *float64, step int, rows *float64, stride, count int)
TEXT ·addRowsVector(SB), NOSPLIT, $0-72
	MOVQ         dst+0(FP), DI
	MOVQ         src+8(FP), SI
	MOVQ         width+16(FP), CX
	VBROADCASTSD a+24(FP), Y13
	MOVQ         weights+32(FP), R10
	MOVQ         step+40(FP), R11
	MOVQ         rows+48(FP), R8
	MOVQ         stride+56(FP), R9
	MOVQ         count+64(FP), R12
	SHLQ         $3, R9
	SHLQ         $3, R11
	CMPQ         CX, $16
	JL           panel3
	ADD_PANELS(EACH12, 48, panel12, row12, skip12, after12)
	ADD_PANELS(EACH8, 32, panel8, row8, skip8, after8)
	ADD_PANELS(EACH6, 24, panel6, row6, skip6, after6)
	ADD_PANELS(EACH4, 16, panel4, row4, skip4, after4)
	ADD_PANELS(EACH3, 12, panel3, row3, skip3, after3)
	ADD_PANELS(EACH2, 8, panel2, row2, skip2, after2)
	ADD_PANELS(EACH1, 4, panel1, row1, skip1, after1)

done:
	VZEROUPPER
	RET

#define SQUARE_PANELS(each, entries, panel, row, after) \
panel: \
	CMPQ CX, $entries; JL after; \
	each(CLEAR); \
	MOVQ R8, AX; MOVQ R12, DX; \
row: \
	each(SQUARE); \
	ADDQ R9, AX; DECQ DX; JNZ row; \
	each(STORE); \
	ADDQ $(8*entries), DI; ADDQ $(8*entries), R8; SUBQ $entries, CX; JMP panel; \
after:

// func squareRowsVector(dst *float64, width int, rows *float64, stride, count int)
TEXT ·squareRowsVector(SB), NOSPLIT, $0-40
	MOVQ dst+0(FP), DI
	MOVQ width+8(FP), CX
	MOVQ rows+16(FP), R8
	MOVQ stride+24(FP), R9
	MOVQ count+32(FP), R12
	SHLQ $3, R9
	SQUARE_PANELS(EACH8, 32, panel8, row8, after8)
	SQUARE_PANELS(EACH2, 8, panel2, row2, after2)
	SQUARE_PANELS(EACH1, 4, panel1, row1, after1)
	VZEROUPPER
	RET

// PAIRSn is EACHn for a register of sums and one of sizes.
#define PAIRS1(step) step(0, Y0, Y4)
#define PAIRS2(step) PAIRS1(step); step(32, Y1, Y5)
#define PAIRS4(step) PAIRS2(step); step(64, Y2, Y6); step(96, Y3, Y7)

#define CLEAR_PAIR(at, sum, size) VXORPD sum, sum, sum; VXORPD size, size, size
#define STORE_PAIR(at, sum, size) VMOVUPD sum, at(DI); VMOVUPD size, at(SI)
#define ADD_PAIR(at, sum, size) VMULPD at(AX), Y12, Y8; VADDPD Y8, sum, sum; VANDPD Y14, Y8, Y8; VADDPD Y8, size, size

#define SUM_PANELS(pairs, entries, panel, row, after) \
panel: \
	CMPQ CX, $entries; JL after; \
	pairs(CLEAR_PAIR); \
	MOVQ R8, AX; XORQ DX, DX; \
row: \
	VBROADCASTSD (R10)(DX*8), Y12; \
	pairs(ADD_PAIR); \
	ADDQ R9, AX; INCQ DX; CMPQ DX, R12; JL row; \
	pairs(STORE_PAIR); \
	ADDQ $(8*entries), SI; ADDQ $(8*entries), DI; ADDQ $(8*entries), R8; SUBQ $entries, CX; JMP panel; \
after:

// func sumRowsVector(sums, sizes *float64, width int, weights, rows *float64, stride, count int)
TEXT ·sumRowsVector(SB), NOSPLIT, $0-56
	MOVQ sums+0(FP), DI
	MOVQ sizes+8(FP), SI
	MOVQ width+16(FP), CX
	MOVQ weights+24(FP), R10
	MOVQ rows+32(FP), R8
	MOVQ stride+40(FP), R9
	MOVQ count+48(FP), R12
	SHLQ $3, R9
	MAGNITUDE
	SUM_PANELS(PAIRS4, 16, panel4, row4, after4)
	SUM_PANELS(PAIRS2, 8, panel2, row2, after2)
	SUM_PANELS(PAIRS1, 4, panel1, row1, after1)
	VZEROUPPER
	RET

// FOLD adds up the four entries of y, whose lower half is x, and stores the sum.
#define FOLD(y, x, to) VEXTRACTF128 $1, y, X8; VADDPD X8, x, x; VUNPCKHPD x, x, X8; VADDSD X8, x, x; VMOVSD x, to

// func dotRowsVector(dots, x *float64, width int, rows *float64, stride, count int)
TEXT ·dotRowsVector(SB), NOSPLIT, $0-48
	MOVQ dots+0(FP), DI
	MOVQ x+8(FP), SI
	MOVQ width+16(FP), CX
	MOVQ rows+24(FP), R8
	MOVQ stride+32(FP), R9
	MOVQ count+40(FP), R12
	SHLQ $3, R9

four:
	CMPQ R12, $4
	JL   one
	EACH4(CLEAR)
	LEAQ (R8)(R9*1), AX
	LEAQ (R8)(R9*2), BX
	LEAQ (AX)(R9*2), R10
	XORQ DX, DX

fourRows:
	VMOVUPD     (SI)(DX*8), Y12
	VFMADD231PD (R8)(DX*8), Y12, Y0
	VFMADD231PD (AX)(DX*8), Y12, Y1
	VFMADD231PD (BX)(DX*8), Y12, Y2
	VFMADD231PD (R10)(DX*8), Y12, Y3
	ADDQ        $4, DX
	CMPQ        DX, CX
	JL          fourRows
	FOLD(Y0, X0, (DI))
	FOLD(Y1, X1, 8(DI))
	FOLD(Y2, X2, 16(DI))
	FOLD(Y3, X3, 24(DI))
	ADDQ        $32, DI
	LEAQ        (R8)(R9*4), R8
	SUBQ        $4, R12
	JMP         four

one:
	TESTQ  R12, R12
	JZ     done
	VXORPD Y0, Y0, Y0
	XORQ   DX, DX

oneRow:
	VMOVUPD     (SI)(DX*8), Y12
	VFMADD231PD (R8)(DX*8), Y12, Y0
	ADDQ        $4, DX
	CMPQ        DX, CX
	JL          oneRow
	FOLD(Y0, X0, (DI))
	ADDQ        $8, DI
	ADDQ        R9, R8
	DECQ        R12
	JMP         one

done:
	VZEROUPPER
	RET

// func dotSizeRowsVector(dots, sizes, x *float64, width int, rows *float64, stride, count int)
TEXT ·dotSizeRowsVector(SB), NOSPLIT, $0-56
	MOVQ dots+0(FP), DI
	MOVQ sizes+8(FP), BX
	MOVQ x+16(FP), SI
	MOVQ width+24(FP), CX
	MOVQ rows+32(FP), R8
	MOVQ stride+40(FP), R9
	MOVQ count+48(FP), R12
	MAGNITUDE

row:
	PAIRS1(CLEAR_PAIR)
	MOVQ R8, AX
	XORQ DX, DX

entries:
	VMOVUPD (SI)(DX*8), Y12
	PAIRS1(ADD_PAIR)
	ADDQ    $32, AX
	ADDQ    $4, DX
	CMPQ    DX, CX
	JL      entries
	FOLD(Y0, X0, (DI))
	FOLD(Y4, X4, (BX))
	ADDQ    $8, DI
	ADDQ    $8, BX
	LEAQ    (R8)(R9*8), R8
	DECQ    R12
	JNZ     row
	VZEROUPPER
	RET

// func scaleVector(dst *float64, width int, a float64)
TEXT ·scaleVector(SB), NOSPLIT, $0-24
	MOVQ         dst+0(FP), DI
	MOVQ         width+8(FP), CX
	VBROADCASTSD a+16(FP), Y1

entries:
	VMULPD  (DI), Y1, Y0
	VMOVUPD Y0, (DI)
	ADDQ    $32, DI
	SUBQ    $4, CX
	JNZ     entries
	VZEROUPPER
	RET
