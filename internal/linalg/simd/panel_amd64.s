#include "textflag.h"

// A tile is four rows of one or three registers, and stays in registers while the other rows go
// by. R9 is the stride in bytes, and R11 three times that.
#define TILE1(step) step(0, Y12, Y0, Y1, Y2, Y3)
#define TILE3(step) TILE1(step); step(32, Y13, Y4, Y5, Y6, Y7); step(64, Y14, Y8, Y9, Y10, Y11)

#define LOAD(at, row, a, b, c, d) VMOVUPD at(SI), a; VMOVUPD at(SI)(R9*1), b; VMOVUPD at(SI)(R9*2), c; VMOVUPD at(SI)(R11*1), d
#define STORE(at, row, a, b, c, d) VMOVUPD a, at(DI); VMOVUPD b, at(DI)(R9*1); VMOVUPD c, at(DI)(R9*2); VMOVUPD d, at(DI)(R11*1)
#define READ(at, row, a, b, c, d) VMOVUPD at(AX), row
#define FIRST(at, row, a, b, c, d) VFNMADD231PD row, Y15, a
#define SECOND(at, row, a, b, c, d) VFNMADD231PD row, Y15, b
#define THIRD(at, row, a, b, c, d) VFNMADD231PD row, Y15, c
#define FOURTH(at, row, a, b, c, d) VFNMADD231PD row, Y15, d

// TILES does all the tiles of so many entries that fit in the CX that are left. It passes over
// a row whose four weights are zero.
#define TILES(tile, entries, again, next, skip, after) \
again: \
	CMPQ CX, $entries; JL after; \
	tile(LOAD); \
	MOVQ R8, AX; MOVQ R10, BX; MOVQ R12, DX; \
next: \
	MOVQ (BX), R13; ORQ 8(BX), R13; ORQ 16(BX), R13; ORQ 24(BX), R13; ADDQ R13, R13; JZ skip; \
	tile(READ); \
	VBROADCASTSD (BX), Y15; tile(FIRST); \
	VBROADCASTSD 8(BX), Y15; tile(SECOND); \
	VBROADCASTSD 16(BX), Y15; tile(THIRD); \
	VBROADCASTSD 24(BX), Y15; tile(FOURTH); \
skip: \
	ADDQ R9, AX; ADDQ R9, BX; DECQ DX; JNZ next; \
	tile(STORE); \
	ADDQ $(8*entries), SI; ADDQ $(8*entries), DI; ADDQ $(8*entries), R8; SUBQ $entries, CX; JMP again; \
after:

// func subtractPanelVector(dst, src *float64, width int, weights, rows *float64, stride, count int)
TEXT ·subtractPanelVector(SB), NOSPLIT, $0-56
	MOVQ dst+0(FP), DI
	MOVQ src+8(FP), SI
	MOVQ width+16(FP), CX
	MOVQ weights+24(FP), R10
	MOVQ rows+32(FP), R8
	MOVQ stride+40(FP), R9
	MOVQ count+48(FP), R12
	SHLQ $3, R9
	LEAQ (R9)(R9*2), R11
	TILES(TILE3, 12, again3, next3, skip3, after3)
	TILES(TILE1, 4, again1, next1, skip1, after1)
	VZEROUPPER
	RET
