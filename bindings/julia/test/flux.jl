"A network whose outputs are projected onto the simplex."
struct Allocator
    network::Any
    layer::DOpt.ConicLayer
end

Flux.@layer Allocator

const SIMPLEX = ([ones(Float32, 1, 3); -Matrix{Float32}(I, 3, 3)], Float32[1, 0, 0, 0], Matrix{Float32}(I, 3, 3))

(model::Allocator)(features) = model.layer(SIMPLEX[1], SIMPLEX[2], -model.network(features), SIMPLEX[3]).x

@testset "a Flux model that holds a layer is trained" begin
    rng, layer = MersenneTwister(13), DOpt.ConicLayer([DOpt.Zero(1), DOpt.Nonnegative(3)]; warm_start = true)
    features = randn(rng, Float32, 2, 17)
    targets = Allocator(Flux.Dense(Float32[0.4 0; 0 0.3; -0.2 0.1], Float32[0.1, 0, 0]), layer)(features)
    untrained() = Allocator(Flux.Chain(Flux.Dense(zeros(Float32, 3, 2), zeros(Float32, 3))), layer)
    loss(model, features, targets) = sum(abs2, model(features) - targets) / 8
    model = untrained()
    state, first_loss = Flux.setup(Flux.Descent(0.5f0), model), loss(model, features, targets)
    # The last minibatch has a single item.
    minibatches = [(features[:, items], targets[:, items]) for items in (1:8, 9:16, 17:17)]
    foreach(_ -> Flux.train!(loss, model, minibatches, state), 1:40)
    @test loss(model, features, targets) < 1e-4 * first_loss

    @test length(Flux.trainables(model)) == 2
    @test Flux.fmap(identity, model).layer === layer && Flux.f64(model).layer === layer
    @test Flux.loadmodel!(untrained(), Flux.state(model))(features) ≈ model(features) ≈ deepcopy(model)(features)
end
