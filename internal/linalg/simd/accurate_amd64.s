#include "textflag.h"

// PREPARE turns the stride and the width into bytes, and sets Y14 to the mask that clears a sign.
#define PREPARE \
	SHLQ $3, R9; SHLQ $3, CX; \
	VPCMPEQQ Y14, Y14, Y14; VPSRLQ $1, Y14, Y14

// SUBTRACT takes the product of Y12 and the entries at a place from the sum high + low, and adds
// its magnitude to terms.
#define SUBTRACT(place, high, low, terms) \
	VMOVUPD place, Y8; VMULPD Y8, Y12, Y9; VFMSUB213PD Y9, Y12, Y8; \
	VANDPD Y14, Y9, Y10; VADDPD Y10, terms, terms; \
	VSUBPD Y9, high, Y10; VSUBPD high, Y10, Y11; \
	VADDPD Y11, Y9, Y9; VSUBPD Y11, Y10, Y11; VSUBPD Y11, high, Y11; \
	VSUBPD Y9, Y11, Y11; VSUBPD Y8, Y11, Y11; VADDPD Y11, low, low; VMOVAPD Y10, high

#define LOAD(at, high, low, terms) VMOVUPD at(DI), high; VMOVUPD at(SI), low; VMOVUPD at(R11), terms
#define STORE(at, high, low, terms) VMOVUPD high, at(DI); VMOVUPD low, at(SI); VMOVUPD terms, at(R11)
#define TAKE(at, high, low, terms) SUBTRACT(at(AX), high, low, terms)
#define ONE(step) step(0, Y0, Y1, Y2)
#define TWO(step) ONE(step); step(32, Y3, Y4, Y5)

// PANELS does all the panels of so many bytes that fit in the CX that are left.
#define PANELS(each, bytes, panel, row, skip, after) \
panel: \
	CMPQ CX, $bytes; JL after; \
	each(LOAD); \
	MOVQ R8, AX; XORQ DX, DX; \
row: \
	MOVQ (R10)(DX*8), R13; ADDQ R13, R13; JZ skip; \
	VBROADCASTSD (R10)(DX*8), Y12; \
	each(TAKE); \
skip: \
	ADDQ R9, AX; INCQ DX; CMPQ DX, R12; JL row; \
	each(STORE); \
	ADDQ $bytes, DI; ADDQ $bytes, SI; ADDQ $bytes, R11; ADDQ $bytes, R8; SUBQ $bytes, CX; JMP panel; \
after:

// func subtractRowsVector(high, low, terms *float64, width int, weights, rows *float64, stride, count int)
TEXT ·subtractRowsVector(SB), NOSPLIT, $0-64
	MOVQ high+0(FP), DI
	MOVQ low+8(FP), SI
	MOVQ terms+16(FP), R11
	MOVQ width+24(FP), CX
	MOVQ weights+32(FP), R10
	MOVQ rows+40(FP), R8
	MOVQ stride+48(FP), R9
	MOVQ count+56(FP), R12
	PREPARE
	PANELS(TWO, 64, panel2, row2, skip2, after2)
	PANELS(ONE, 32, panel1, row1, skip1, after1)
	VZEROUPPER
	RET

// MERGE adds the sum X3 + X4 to X0 + X1, and the terms X5 to X2.
#define MERGE \
	VADDPD X3, X0, X8; VSUBPD X0, X8, X9; VSUBPD X9, X3, X3; VSUBPD X9, X8, X9; VSUBPD X9, X0, X9; \
	VADDPD X3, X9, X9; VADDPD X4, X1, X1; VADDPD X9, X1, X1; VMOVAPD X8, X0; VADDPD X5, X2, X2

// func subtractDotsVector(high, low, terms *float64, width int, x, rows *float64, stride, count int)
TEXT ·subtractDotsVector(SB), NOSPLIT, $0-64
	MOVQ high+0(FP), DI
	MOVQ low+8(FP), SI
	MOVQ terms+16(FP), R11
	MOVQ width+24(FP), CX
	MOVQ x+32(FP), R10
	MOVQ rows+40(FP), R8
	MOVQ stride+48(FP), R9
	MOVQ count+56(FP), R12
	PREPARE

row:
	// The sum so far starts in the first lane.
	VMOVSD (DI), X0
	VMOVSD (SI), X1
	VMOVSD (R11), X2
	XORQ   DX, DX

entries:
	VMOVUPD (R10)(DX*1), Y12
	SUBTRACT((R8)(DX*1), Y0, Y1, Y2)
	ADDQ    $32, DX
	CMPQ    DX, CX
	JL      entries

	VEXTRACTF128 $1, Y0, X3
	VEXTRACTF128 $1, Y1, X4
	VEXTRACTF128 $1, Y2, X5
	MERGE
	VUNPCKHPD    X0, X0, X3
	VUNPCKHPD    X1, X1, X4
	VUNPCKHPD    X2, X2, X5
	MERGE
	VMOVSD       X0, (DI)
	VMOVSD       X1, (SI)
	VMOVSD       X2, (R11)
	ADDQ         $8, DI
	ADDQ         $8, SI
	ADDQ         $8, R11
	ADDQ         R9, R8
	DECQ         R12
	JNZ          row
	VZEROUPPER
	RET
