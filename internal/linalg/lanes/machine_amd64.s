#include "textflag.h"

// FIRST loads the first factor of the term at this offset, and leaves the second's cell in BX.
#define FIRST(at, y) MOVL at(SI), AX; MOVL (at+4)(SI), BX; VMOVUPD (DI)(AX*1), y
#define TERM(at, sum) FIRST(at, Y4); VFMADD231PD (DI)(BX*1), Y4, sum
#define PRODUCT(at, y) FIRST(at, y); VMULPD (DI)(BX*1), y, y

// NEXT stores Y0 as the result, and goes on.
#define NEXT VMOVUPD Y0, (DI)(R8*1); CMPQ SI, R10; JB instruction; VZEROUPPER; RET

// func runVector(cells *Cell, code *int32, words int)
TEXT ·runVector(SB), NOSPLIT, $0-24
	MOVQ cells+0(FP), DI
	MOVQ code+8(FP), SI
	MOVQ words+16(FP), R10
	LEAQ (SI)(R10*4), R10
	PCALIGN $32

instruction:
	// CX is four times the terms that are left, plus the operation.
	MOVL    (SI), CX
	MOVL    4(SI), R8
	MOVL    8(SI), AX
	MOVL    12(SI), R9
	VMOVUPD (DI)(AX*1), Y0
	ADDQ    $16, SI
	TESTL   $3, CX
	JNZ     other
	CMPL    CX, $16
	JAE     long

rest:
	TESTL $8, CX
	JZ    odd
	TERM(0, Y0)
	TERM(8, Y0)
	ADDQ  $16, SI

odd:
	TESTL $4, CX
	JZ    scale
	TERM(0, Y0)
	ADDQ  $8, SI

scale:
	VMULPD (DI)(R9*1), Y0, Y0
	NEXT

long:
	TERM(0, Y0)
	PRODUCT(8, Y1)
	PRODUCT(16, Y2)
	PRODUCT(24, Y3)
	JMP counted

four:
	TERM(0, Y0)
	TERM(8, Y1)
	TERM(16, Y2)
	TERM(24, Y3)

counted:
	ADDQ   $32, SI
	SUBL   $16, CX
	CMPL   CX, $16
	JAE    four
	VADDPD Y1, Y0, Y0
	VADDPD Y3, Y2, Y2
	VADDPD Y2, Y0, Y0
	JMP    rest

other:
	TESTL $2, CX
	JNZ   quotient

largest:
	SUBL   $4, CX
	JB     scale
	PRODUCT(0, Y1)
	VMAXPD Y0, Y1, Y0 // Y0 stays unless Y1 is larger
	ADDQ   $8, SI
	JMP    largest

quotient:
	TESTL  $1, CX
	JNZ    root
	VDIVPD (DI)(R9*1), Y0, Y0
	NEXT

root:
	VSQRTPD Y0, Y0
	NEXT
