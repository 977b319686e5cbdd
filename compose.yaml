services:
  caipe:
    build: .
    env_file: .env
    environment:
      DATABASE_URL: mongodb://mongodb/caipe
    ports: ["127.0.0.1:8000:8000"]
    depends_on: [mongodb]
    restart: unless-stopped
    stop_grace_period: 40s
  mongodb:
    image: mongo:8
    volumes: ["mongodb:/data/db"]
    restart: unless-stopped
volumes:
  mongodb:
