# Minimize c'z over the ball G(z) = r² − z'z ≥ 0. Then z = −r c/‖c‖, and y = ‖c‖/2r.
@testset "a curved constraint has the derivatives of its closed form" begin
    c, r, dc, dr = [1.0, -2.0, 2.0], 1.5, [0.3, 0.1, -0.4], 0.7
    closed_form(step) = -(r + step * dr) * normalize(c + step * dc)
    z, y = closed_form(0), norm(c) / 2r
    cones = [DOpt.Nonnegative(1)]
    for red in (
        DOpt.reduce_nlp(2y * I, -2z', [r^2 - z'z], cones, z, [y]; strict = true),
        DOpt.reduce_nlp(Matrix(2y * I, 3, 3), sparse(-2z'), [r^2 - z'z], cones, z; gradient = c, strict = true),
    )
        @test red.y ≈ [y]
        @test DOpt.jvp(red; db = [2r * dr], dc = dc).x ≈ central(closed_form) rtol = 1e-8
        seed = [1.0, 2.0, -1.0]
        g = DOpt.vjp(red; dx = seed)
        @test 2r * dr * g.b[1] + dot(g.c, dc) ≈ dot(seed, central(closed_form)) rtol = 1e-8
    end
    @test occursin("hessian is a 2×2", message(() -> DOpt.reduce_nlp(ones(2, 2), -2z', [0], cones, z, [y])))
    @test occursin("gradient", message(() -> DOpt.reduce_nlp(2y * I, -2z', [0], cones, z)))
    @test_throws DOpt.InputError DOpt.reduce_nlp(2y * I, -2z', [0], cones, z, [y]; gradient = -c)
end
