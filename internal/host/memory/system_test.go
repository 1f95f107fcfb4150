//go:build linux || darwin || windows

package memory

import "testing"

func TestTheSystemSaysHowMuchIsAvailable(t *testing.T) {
	// No test runs in less, and a system that was not asked gives 2^40 or more.
	const least, most = 1 << 26, 1 << 40
	have := available()
	if have < least || have >= most {
		t.Errorf("%g bytes are said to be available", have)
	}
}
